// Prints what the key schedule derives for a client, one value to a line.
// Arguments, in hex: the shared secret, the hellos, the server's other messages, a ticket's nonce.
#include <cstdio>

#include "openssl/key_schedule.h"

using namespace tlscraft;

static Bytes FromHex(const char* text) {
  Bytes bytes;
  for (unsigned byte; sscanf(text, "%2x", &byte) == 1; text += 2) bytes.push_back(byte);
  return bytes;
}

static void Print(ByteView bytes) {
  for (size_t at = 0; at < bytes.size; at++) printf("%02x", bytes.data[at]);
  printf("\n");
}

int main(int, char** arguments) {
  KeySchedule schedule(EVP_sha256());
  Bytes zeros(schedule.size()), transcript = FromHex(arguments[2]), finished = {20, 0, 0, 32};
  Secret handshake = schedule.Advance(schedule.Extract(zeros), FromHex(arguments[1]));
  Secret traffic = schedule.Derive(handshake, "c hs traffic", transcript);
  Extend(transcript, FromHex(arguments[3]));
  Extend(finished, schedule.Authenticate(traffic, transcript));
  Extend(transcript, finished);
  Secret resumption = schedule.Derive(schedule.Advance(handshake, zeros), "res master", transcript);
  Print(traffic);
  Print(finished);
  Print(schedule.Seal(EVP_aes_128_gcm(), traffic, 22, finished));
  Print(schedule.Expand(resumption, "resumption", FromHex(arguments[4]), schedule.size()));
  return !schedule.ok();
}

#include "connection/input_gate.h"

#include <algorithm>
#include <utility>

namespace tlscraft {
namespace {

InputGate* GateOf(BIO* bio) { return static_cast<InputGate*>(BIO_get_data(bio)); }

}  // namespace

const BIO_METHOD* InputGate::Method() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_FILTER, "tlscraft input");
    if (!made) return made;
    BIO_meth_set_read(made,
                      [](BIO* bio, char* out, int size) { return GateOf(bio)->Read(out, size); });
    BIO_meth_set_ctrl(made, [](BIO* bio, int command, long number, void* pointer) -> long {
      return BIO_next(bio) ? BIO_ctrl(BIO_next(bio), command, number, pointer) : 0;
    });
    BIO_meth_set_destroy(made, [](BIO* bio) {
      delete GateOf(bio);
      return 1;
    });
    return made;
  }();
  return method;
}

InputGate* InputGate::Install(SSL* ssl, std::function<bool()> is_open) {
  BIO* bio = Method() ? BIO_new(Method()) : nullptr;
  if (!bio) return nullptr;
  auto* gate = new InputGate();
  gate->bio_ = bio;
  gate->is_open_ = std::move(is_open);
  BIO_set_data(bio, gate);
  BIO_set_init(bio, 1);
  // SSL_set0_rbio drops one reference to the old chain, and takes the new one.
  BIO* rest = SSL_get_rbio(ssl);
  BIO_up_ref(rest);
  // SSL_get_error asks the front of the chain why the last read failed.
  BIO_push(bio, rest);
  BIO_copy_next_retry(bio);
  SSL_set0_rbio(ssl, bio);
  return gate;
}

ByteView InputGate::Preview() {
  size_t start = previewed_.size();
  // Another copy of the package may have a gate here, whose backlog its BIO does not report.
  unsigned char chunk[4096];
  for (int size; (size = BIO_read(BIO_next(bio_), chunk, sizeof(chunk))) > 0;) {
    Extend(previewed_, {chunk, static_cast<size_t>(size)});
  }
  return {previewed_.data() + start, previewed_.size() - start};
}

size_t InputGate::backlog() const {
  return previewed_.size() - served_ + BIO_ctrl_pending(BIO_next(bio_));
}

int InputGate::Read(char* out, int size) {
  bool open = is_open_();
  BIO_clear_retry_flags(bio_);
  if (!open) {
    BIO_set_retry_read(bio_);
    return -1;
  }
  if (previewed_.empty()) {
    int result = BIO_read(BIO_next(bio_), out, size);
    BIO_copy_next_retry(bio_);
    return result;
  }
  size_t count = std::min<size_t>(size, previewed_.size() - served_);
  std::copy_n(previewed_.data() + served_, count, out);
  if ((served_ += count) == previewed_.size()) {
    previewed_ = Bytes();
    served_ = 0;
  }
  return static_cast<int>(count);
}

}  // namespace tlscraft

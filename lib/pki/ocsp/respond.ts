// Writes a CA's OCSP responses.
import type { X509Certificate } from 'node:crypto';
import * as der from '../../base/der';
import type { Revocation } from '../ca/types';
import { OID, REVOCATION_REASONS } from '../oids';
import { CLOCK_SKEW, DAY } from '../write/certificate';
import { Extensions } from '../write/extensions';
import { Signer, type SigningOptions } from '../write/signing';
import { keyHashOf, MAX_NONCE, parseOcspRequest, serialNumberIn } from './request';

export const RESPONSE_LIFETIME = DAY;

/** Unknown, good, or revoked. */
export type Standing = undefined | 'good' | Revocation;

export interface Responder {
  issuer: X509Certificate;
  signingKey: SigningOptions['signingKey'];
}

const responseStatus = (status: number): Buffer =>
  der.element(der.Tag.enumerated, Uint8Array.of(status));
const MALFORMED_REQUEST = 1;
const UNAUTHORIZED = 6;

function encodeStanding(standing: Standing): Buffer {
  if (typeof standing !== 'object') return der.element(standing ? 0x80 : 0x82);
  const code = REVOCATION_REASONS[standing.reason];
  return der.tagged(
    1,
    der.generalizedTime(standing.date),
    code > 0 && der.tagged(0, der.element(der.Tag.enumerated, Uint8Array.of(code))),
  );
}

export async function signResponse(
  { issuer, signingKey }: Responder,
  answers: [id: Buffer, Standing][],
  nonce?: Buffer,
): Promise<Buffer> {
  const now = Date.now();
  const at = (offset: number): Buffer => der.generalizedTime(new Date(now + offset));
  const content = der.sequence(
    der.tagged(2, der.octetString(keyHashOf(issuer))),
    at(0),
    der.sequenceOf(
      answers.map(([id, standing]) =>
        der.sequence(
          id,
          encodeStanding(standing),
          at(-CLOCK_SKEW),
          der.tagged(0, at(RESPONSE_LIFETIME)),
        ),
      ),
    ),
    nonce && der.tagged(1, new Extensions().set(OID.ocspNonce, false, nonce).encode()),
  );
  const signer = new Signer({ signingKey });
  // nginx looks for the signer only here and in its certificate's file, and not among its roots.
  const signed = der.sequence(
    content,
    signer.algorithm,
    der.bitString(await signer.signBytes(content)),
    der.tagged(0, der.sequence(issuer.raw)),
  );
  return der.sequence(
    responseStatus(0),
    der.tagged(0, der.sequence(der.oid(OID.ocspBasic), der.octetString(signed))),
  );
}

/** A request comes from anyone, so a bad one gets OCSP's own refusal and not an exception. */
export async function answerRequest(
  responder: Responder,
  request: Uint8Array,
  standingOf: (serialNumber: bigint) => Promise<Standing>,
): Promise<Buffer> {
  let parsed, serialNumbers;
  try {
    parsed = parseOcspRequest(request);
    serialNumbers = parsed.ids.map((id) => serialNumberIn(id, responder.issuer));
  } catch {
    return der.sequence(responseStatus(MALFORMED_REQUEST));
  }
  const { ids, nonce } = parsed;
  // With the header of its octet string.
  if (ids.length === 0 || (nonce?.length ?? 0) > MAX_NONCE + 3)
    return der.sequence(responseStatus(MALFORMED_REQUEST));
  const ours = serialNumbers.filter((each) => each !== undefined);
  if (ours.length < ids.length) return der.sequence(responseStatus(UNAUTHORIZED));
  const standings = await Promise.all(ours.map(standingOf));
  return signResponse(
    responder,
    ids.map((id, index) => [id.raw, standings[index]]),
    nonce,
  );
}

import type { X509Certificate } from 'node:crypto';
import { certificateFromDer } from '../base/certificates';

export interface VerificationError {
  /** The name of OpenSSL's X509_V_ERR_ constant, such as `CERT_HAS_EXPIRED`. */
  code: string;
  message: string;
  /** The certificate's position in the chain, 0 for the leaf. */
  depth: number;
}

export interface VerificationResult {
  valid: boolean;
  /** From the leaf towards the root, as far as it could be built. */
  chain: X509Certificate[];
  /** The first of `errors`. */
  error?: VerificationError;
  /** Every fault that was found. Look at all of them before you excuse one. */
  errors: VerificationError[];
}

export interface NativeVerification {
  chain: Buffer[];
  errors: { number: number; message: string; depth: number }[];
}

/** OpenSSL's X509_V_FLAG_ bits. */
export const VERIFY_FLAGS = {
  crlCheck: 0x4,
  crlCheckAll: 0x8,
  strict: 0x20,
  policyCheck: 0x80,
  explicitPolicy: 0x100,
  inhibitAnyPolicy: 0x200,
  inhibitPolicyMapping: 0x400,
  extendedCrlSupport: 0x1000,
  useDeltaCrls: 0x2000,
  checkRootSignature: 0x4000,
  trustedFirst: 0x8000,
  partialChain: 0x80000,
  noAlternativeChains: 0x100000,
  noTimeCheck: 0x200000,
} as const;

/** Alone, these would check nothing. OpenSSL does the like for the policy flags. */
export function withImpliedFlags(flags: number): number {
  const { crlCheck, crlCheckAll, extendedCrlSupport, useDeltaCrls } = VERIFY_FLAGS;
  if (flags & useDeltaCrls) flags |= extendedCrlSupport;
  return flags & (crlCheckAll | extendedCrlSupport) ? flags | crlCheck : flags;
}

/** In the order of their numbers. OpenSSL gives only messages, and a newer error is named after its own. */
const CODES = `OK
UNSPECIFIED UNABLE_TO_GET_ISSUER_CERT UNABLE_TO_GET_CRL UNABLE_TO_DECRYPT_CERT_SIGNATURE
UNABLE_TO_DECRYPT_CRL_SIGNATURE UNABLE_TO_DECODE_ISSUER_PUBLIC_KEY CERT_SIGNATURE_FAILURE
CRL_SIGNATURE_FAILURE CERT_NOT_YET_VALID CERT_HAS_EXPIRED CRL_NOT_YET_VALID CRL_HAS_EXPIRED
ERROR_IN_CERT_NOT_BEFORE_FIELD ERROR_IN_CERT_NOT_AFTER_FIELD ERROR_IN_CRL_LAST_UPDATE_FIELD
ERROR_IN_CRL_NEXT_UPDATE_FIELD OUT_OF_MEM DEPTH_ZERO_SELF_SIGNED_CERT SELF_SIGNED_CERT_IN_CHAIN
UNABLE_TO_GET_ISSUER_CERT_LOCALLY UNABLE_TO_VERIFY_LEAF_SIGNATURE CERT_CHAIN_TOO_LONG
CERT_REVOKED NO_ISSUER_PUBLIC_KEY PATH_LENGTH_EXCEEDED INVALID_PURPOSE CERT_UNTRUSTED
CERT_REJECTED SUBJECT_ISSUER_MISMATCH AKID_SKID_MISMATCH AKID_ISSUER_SERIAL_MISMATCH
KEYUSAGE_NO_CERTSIGN UNABLE_TO_GET_CRL_ISSUER UNHANDLED_CRITICAL_EXTENSION KEYUSAGE_NO_CRL_SIGN
UNHANDLED_CRITICAL_CRL_EXTENSION INVALID_NON_CA PROXY_PATH_LENGTH_EXCEEDED
KEYUSAGE_NO_DIGITAL_SIGNATURE PROXY_CERTIFICATES_NOT_ALLOWED INVALID_EXTENSION
INVALID_POLICY_EXTENSION NO_EXPLICIT_POLICY DIFFERENT_CRL_SCOPE UNSUPPORTED_EXTENSION_FEATURE
UNNESTED_RESOURCE PERMITTED_VIOLATION EXCLUDED_VIOLATION SUBTREE_MINMAX APPLICATION_VERIFICATION
UNSUPPORTED_CONSTRAINT_TYPE UNSUPPORTED_CONSTRAINT_SYNTAX UNSUPPORTED_NAME_SYNTAX
CRL_PATH_VALIDATION_ERROR PATH_LOOP SUITE_B_INVALID_VERSION SUITE_B_INVALID_ALGORITHM
SUITE_B_INVALID_CURVE SUITE_B_INVALID_SIGNATURE_ALGORITHM SUITE_B_LOS_NOT_ALLOWED
SUITE_B_CANNOT_SIGN_P_384_WITH_P_256 HOSTNAME_MISMATCH EMAIL_MISMATCH IP_ADDRESS_MISMATCH
DANE_NO_MATCH EE_KEY_TOO_SMALL CA_KEY_TOO_SMALL CA_MD_TOO_WEAK INVALID_CALL STORE_LOOKUP
NO_VALID_SCTS PROXY_SUBJECT_NAME_VIOLATION OCSP_VERIFY_NEEDED OCSP_VERIFY_FAILED
OCSP_CERT_UNKNOWN UNSUPPORTED_SIGNATURE_ALGORITHM SIGNATURE_ALGORITHM_MISMATCH
SIGNATURE_ALGORITHM_INCONSISTENCY INVALID_CA PATHLEN_INVALID_FOR_NON_CA
PATHLEN_WITHOUT_KU_KEY_CERT_SIGN KU_KEY_CERT_SIGN_INVALID_FOR_NON_CA ISSUER_NAME_EMPTY
SUBJECT_NAME_EMPTY MISSING_AUTHORITY_KEY_IDENTIFIER MISSING_SUBJECT_KEY_IDENTIFIER
EMPTY_SUBJECT_ALT_NAME EMPTY_SUBJECT_SAN_NOT_CRITICAL CA_BCONS_NOT_CRITICAL
AUTHORITY_KEY_IDENTIFIER_CRITICAL SUBJECT_KEY_IDENTIFIER_CRITICAL CA_CERT_MISSING_KEY_USAGE
EXTENSIONS_REQUIRE_VERSION_3 EC_KEY_EXPLICIT_PARAMS RPK_UNTRUSTED`.split(/\s/);

export function verificationErrorNumber(code: string): number {
  return CODES.indexOf(code);
}

export function toVerificationResult(report: NativeVerification): VerificationResult {
  const errors = report.errors.map(({ number, message, depth }) => ({
    code: CODES[number] ?? message.toUpperCase().replace(/\W+/g, '_'),
    message,
    depth,
  }));
  const chain = report.chain.map(certificateFromDer);
  return { valid: errors.length === 0, chain, ...(errors[0] && { error: errors[0] }), errors };
}

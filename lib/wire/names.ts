import { CIPHER_SUITES } from './cipher-suites';
import { isGrease } from './constants';

// IANA's TLS registries, and a few code points that browsers use without registering them.
const EXTENSIONS = `
0000 server_name  0001 max_fragment_length  0002 client_certificate_url  0003 trusted_ca_keys
0004 truncated_hmac  0005 status_request  0006 user_mapping  0007 client_authz  0008 server_authz
0009 cert_type  000a supported_groups  000b ec_point_formats  000c srp  000d signature_algorithms
000e use_srtp  000f heartbeat  0010 application_layer_protocol_negotiation  0011 status_request_v2
0012 signed_certificate_timestamp  0013 client_certificate_type  0014 server_certificate_type
0015 padding  0016 encrypt_then_mac  0017 extended_master_secret  0018 token_binding
0019 cached_info  001b compress_certificate  001c record_size_limit  0022 delegated_credential
0023 session_ticket  0029 pre_shared_key  002a early_data  002b supported_versions  002c cookie
002d psk_key_exchange_modes  002f certificate_authorities  0030 oid_filters
0031 post_handshake_auth  0032 signature_algorithms_cert  0033 key_share  0034 transparency_info
0036 connection_id  0039 quic_transport_parameters  003a ticket_request
3374 next_protocol_negotiation  4469 application_settings_old  44cd application_settings
7550 channel_id  ca34 trust_anchors  fd00 ech_outer_extensions  fe0d encrypted_client_hello
ff01 renegotiation_info`;

const GROUPS = `
0001 sect163k1  0002 sect163r1  0003 sect163r2  0004 sect193r1  0005 sect193r2  0006 sect233k1
0007 sect233r1  0008 sect239k1  0009 sect283k1  000a sect283r1  000b sect409k1  000c sect409r1
000d sect571k1  000e sect571r1  000f secp160k1  0010 secp160r1  0011 secp160r2  0012 secp192k1
0013 secp192r1  0014 secp224k1  0015 secp224r1  0016 secp256k1  0017 secp256r1  0018 secp384r1
0019 secp521r1  001a brainpoolP256r1  001b brainpoolP384r1  001c brainpoolP512r1  001d x25519
001e x448  001f brainpoolP256r1tls13  0020 brainpoolP384r1tls13  0021 brainpoolP512r1tls13
0029 curveSM2  0100 ffdhe2048  0101 ffdhe3072  0102 ffdhe4096  0103 ffdhe6144  0104 ffdhe8192
0200 MLKEM512  0201 MLKEM768  0202 MLKEM1024  11eb SecP256r1MLKEM768  11ec X25519MLKEM768
11ed SecP384r1MLKEM1024  6399 X25519Kyber768Draft00`;

const SIGNATURE_SCHEMES = `
0201 rsa_pkcs1_sha1  0202 dsa_sha1  0203 ecdsa_sha1  0301 rsa_pkcs1_sha224  0302 dsa_sha224
0303 ecdsa_sha224  0401 rsa_pkcs1_sha256  0402 dsa_sha256  0403 ecdsa_secp256r1_sha256
0501 rsa_pkcs1_sha384  0502 dsa_sha384  0503 ecdsa_secp384r1_sha384  0601 rsa_pkcs1_sha512
0602 dsa_sha512  0603 ecdsa_secp521r1_sha512  0708 sm2sig_sm3  0804 rsa_pss_rsae_sha256
0805 rsa_pss_rsae_sha384  0806 rsa_pss_rsae_sha512  0807 ed25519  0808 ed448
0809 rsa_pss_pss_sha256  080a rsa_pss_pss_sha384  080b rsa_pss_pss_sha512
081a ecdsa_brainpoolP256r1tls13_sha256  081b ecdsa_brainpoolP384r1tls13_sha384
081c ecdsa_brainpoolP512r1tls13_sha512  0904 mldsa44  0905 mldsa65  0906 mldsa87`;

const VERSIONS = '0300 SSLv3  0301 TLSv1  0302 TLSv1.1  0303 TLSv1.2  0304 TLSv1.3';

function lookUpIn(table: string, prefix = ''): (id: number) => string | undefined {
  let names: Map<number, string> | undefined;
  return (id) => {
    names ??= new Map(
      [...table.matchAll(/(\w{4}) (\S+)/g)].map(([, code = '', name]) => [
        parseInt(code, 16),
        prefix + name,
      ]),
    );
    return isGrease(id) ? 'GREASE' : names.get(id);
  };
}

/** The registered name of a code point, `GREASE`, or undefined. */
export const tlsNames = Object.freeze({
  cipherSuite: lookUpIn(CIPHER_SUITES, 'TLS_'),
  extension: lookUpIn(EXTENSIONS),
  group: lookUpIn(GROUPS),
  signatureScheme: lookUpIn(SIGNATURE_SCHEMES),
  version: lookUpIn(VERSIONS),
});

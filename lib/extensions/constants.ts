/** The flags of an extension's `context` mask, with OpenSSL's values. */
export const constants = Object.freeze({
  SSL_EXT_TLS_ONLY: 0x0001,
  SSL_EXT_DTLS_ONLY: 0x0002,
  SSL_EXT_TLS_IMPLEMENTATION_ONLY: 0x0004,
  SSL_EXT_SSL3_ALLOWED: 0x0008,
  SSL_EXT_TLS1_2_AND_BELOW_ONLY: 0x0010,
  SSL_EXT_TLS1_3_ONLY: 0x0020,
  SSL_EXT_IGNORE_ON_RESUMPTION: 0x0040,
  SSL_EXT_CLIENT_HELLO: 0x0080,
  SSL_EXT_TLS1_2_SERVER_HELLO: 0x0100,
  SSL_EXT_TLS1_3_SERVER_HELLO: 0x0200,
  SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS: 0x0400,
  SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST: 0x0800,
  SSL_EXT_TLS1_3_CERTIFICATE: 0x1000,
  SSL_EXT_TLS1_3_NEW_SESSION_TICKET: 0x2000,
  SSL_EXT_TLS1_3_CERTIFICATE_REQUEST: 0x4000,
});

export const ALL_FLAGS = 0x7fff;

/** Messages in which OpenSSL lets an extension through that nobody asked for. */
export const ANSWERS_ONLY =
  constants.SSL_EXT_TLS1_3_CERTIFICATE | constants.SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST;

export const MESSAGE_NAMES: ReadonlyMap<number, string> = new Map([
  [constants.SSL_EXT_CLIENT_HELLO, 'ClientHello'],
  [constants.SSL_EXT_TLS1_2_SERVER_HELLO, 'TLS 1.2 ServerHello'],
  [constants.SSL_EXT_TLS1_3_SERVER_HELLO, 'TLS 1.3 ServerHello'],
  [constants.SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS, 'EncryptedExtensions'],
  [constants.SSL_EXT_TLS1_3_HELLO_RETRY_REQUEST, 'HelloRetryRequest'],
  [constants.SSL_EXT_TLS1_3_CERTIFICATE, 'Certificate'],
  [constants.SSL_EXT_TLS1_3_NEW_SESSION_TICKET, 'NewSessionTicket'],
  [constants.SSL_EXT_TLS1_3_CERTIFICATE_REQUEST, 'CertificateRequest'],
]);

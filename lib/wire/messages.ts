import { alertName } from './alerts';
import { ALERT_RECORD, Handshake } from './constants';

export interface HandshakeMessage {
  direction: 'sent' | 'received';
  /** The handshake type. For an alert it is 21, the record's type. */
  type: number;
  /** As the RFCs spell it, such as `ClientHello`, `HelloRetryRequest` or `Alert`. */
  name: string;
  /** The whole message, decrypted, with its 4-byte header. For an alert, its two bytes. */
  data: Buffer;
  alert?: { level: 'warning' | 'fatal'; description: number; name: string };
}

const NAMES: Record<number, string> = {
  0: 'HelloRequest',
  1: 'ClientHello',
  2: 'ServerHello',
  4: 'NewSessionTicket',
  5: 'EndOfEarlyData',
  8: 'EncryptedExtensions',
  11: 'Certificate',
  12: 'ServerKeyExchange',
  13: 'CertificateRequest',
  14: 'ServerHelloDone',
  15: 'CertificateVerify',
  16: 'ClientKeyExchange',
  20: 'Finished',
  22: 'CertificateStatus',
  24: 'KeyUpdate',
  25: 'CompressedCertificate',
};

const OTHER_ALERTS: Record<number, string> = {
  0: 'close_notify',
  90: 'user_canceled',
  100: 'no_renegotiation',
  121: 'ech_required',
};

/** RFC 8446, 4.1.3: a ServerHello with this random is a HelloRetryRequest. */
const RETRY_RANDOM = 'cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c';

export function isRetryRequest(message: Buffer): boolean {
  return message[0] === Handshake.serverHello && message.toString('hex', 6, 38) === RETRY_RANDOM;
}

export function describeMessage(
  sent: boolean,
  contentType: number,
  data: Buffer,
): HandshakeMessage {
  const direction = sent ? 'sent' : 'received';
  const [first = 0, description = 0] = data;
  if (contentType === ALERT_RECORD) {
    const name = alertName(description) ?? OTHER_ALERTS[description] ?? 'unknown';
    const level = first === 1 ? 'warning' : 'fatal';
    return {
      direction,
      type: ALERT_RECORD,
      name: 'Alert',
      data,
      alert: { level, description, name },
    };
  }
  return {
    direction,
    type: first,
    name: isRetryRequest(data) ? 'HelloRetryRequest' : (NAMES[first] ?? 'Unknown'),
    data,
  };
}

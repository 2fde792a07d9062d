import { codedError } from '../base/errors';

/** The alerts of RFC 8446 that OpenSSL sends as they are, and that end a connection. */
export const ALERTS = {
  unexpected_message: 10,
  bad_record_mac: 20,
  record_overflow: 22,
  handshake_failure: 40,
  bad_certificate: 42,
  unsupported_certificate: 43,
  certificate_revoked: 44,
  certificate_expired: 45,
  certificate_unknown: 46,
  illegal_parameter: 47,
  unknown_ca: 48,
  access_denied: 49,
  decode_error: 50,
  decrypt_error: 51,
  protocol_version: 70,
  insufficient_security: 71,
  internal_error: 80,
  inappropriate_fallback: 86,
  missing_extension: 109,
  unsupported_extension: 110,
  unrecognized_name: 112,
  bad_certificate_status_response: 113,
  unknown_psk_identity: 115,
  certificate_required: 116,
  no_application_protocol: 120,
} as const;

export type AlertName = keyof typeof ALERTS;

// Shared, so that an alert made by another copy of the package counts too.
const ALERT_NUMBER = Symbol.for('tlscraft.alert');

export function alertName(description: number): AlertName | undefined {
  return (Object.keys(ALERTS) as AlertName[]).find((name) => ALERTS[name] === description);
}

/** Throw it from a callback to choose the alert that the peer gets. */
export class TlsAlert extends Error {
  readonly code = 'ERR_TLSCRAFT_ALERT';
  /** The alert's name in RFC 8446. */
  readonly alert: AlertName;
  /** The alert's number on the wire. */
  readonly description: number;

  /** `message` stays on this side: only the alert's number is sent. */
  constructor(alert: AlertName | number, message?: string, options?: ErrorOptions) {
    const name = typeof alert === 'number' ? alertName(alert) : alert;
    if (typeof name !== 'string' || !Object.hasOwn(ALERTS, name)) {
      throw codedError(
        'INVALID_ARG_VALUE',
        `alert must be the name or number of one of: ${Object.keys(ALERTS).join(', ')}`,
      );
    }
    super(message ?? `TLS alert ${name}`, options);
    this.name = 'TlsAlert';
    this.alert = name;
    this.description = ALERTS[name];
    Object.defineProperty(this, ALERT_NUMBER, { value: this.description });
  }
}

/** The alert that a thrown value asks for, if any. */
export function chosenAlert(thrown: unknown): number | undefined {
  try {
    const description = (thrown as Record<symbol, number>)[ALERT_NUMBER];
    return description !== undefined && alertName(description) ? description : undefined;
  } catch {
    return undefined;
  }
}

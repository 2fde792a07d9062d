import { codedError } from '../base/errors';
import { alertName, ALERTS, type AlertName } from '../wire/alerts';

// Shared, so that an alert made by another copy of the package counts too.
const ALERT_NUMBER = Symbol.for('tlscraft.alert');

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

import { binding } from '../../runtime/binding';
import type { NativeContext } from '../../runtime/contexts';

/** What OpenSSL itself is told to offer. */
export interface Offer {
  securityLevel: number;
  minVersion: number;
  maxVersion: number;
  /** These three are lists in OpenSSL's syntax. */
  ciphers: string;
  groups: string;
  schemes: string;
  protocols: Buffer;
  compression: number[];
  maxFragmentCode: number;
  staples: boolean;
  postHandshakeAuth: boolean;
  tickets: boolean;
  encryptThenMac: boolean;
  extendedMasterSecret: boolean;
  sessionId: boolean;
}

/** Sets all but `ciphers`, which Node has set. */
export function configureOffer(context: NativeContext, offer: Offer): void {
  binding<{ configureOffer(context: NativeContext, offer: Offer): void }>().configureOffer(
    context,
    offer,
  );
}

import { binding, type Latin1 } from '../runtime/binding';
import type { NativeContext } from '../runtime/node-internals';

/** What OpenSSL itself is told to offer. */
export interface Offer {
  minVersion: number;
  maxVersion: number;
  /** These three are lists in OpenSSL's syntax. */
  ciphers: string;
  groups: string;
  schemes: string;
  protocols: Latin1;
  compression: number[];
  maxFragmentCode: number;
  staples: boolean;
  timestamps: boolean;
  postHandshakeAuth: boolean;
  tickets: boolean;
  encryptThenMac: boolean;
  extendedMasterSecret: boolean;
  sessionId: boolean;
}

/** Sets all but `ciphers`. The addon reads arguments far faster than an object's fields. */
export function configureOffer(context: NativeContext, securityLevel: number, offer: Offer): void {
  binding<{ configureOffer(...inTheAddonsOrder: unknown[]): void }>().configureOffer(
    context,
    securityLevel,
    offer.minVersion,
    offer.maxVersion,
    offer.groups,
    offer.schemes,
    offer.protocols,
    offer.compression,
    offer.maxFragmentCode,
    offer.staples,
    offer.timestamps,
    offer.postHandshakeAuth,
    offer.tickets,
    offer.encryptThenMac,
    offer.extendedMasterSecret,
    offer.sessionId,
  );
}

// Builds one connection's hello from the plan, and from the hello that OpenSSL made.
import { extensionData, type ClientHello, type HelloExtension } from '../hello/client-hello';
import { Extension, isGrease } from '../hello/wire';
import {
  encodeNumbers,
  encodeProtocols,
  encodeVector,
  helloSize,
  writeClientHello,
} from '../hello/write';
import { DECOY_SHARES, greaseEch, greaseValue, randomBelow } from './decoys';
import type { Plan, Slot } from './plan';
import type { SpecValue } from './spec';

/** What OpenSSL adds by itself. Any other type in its hello comes from `addCustomExtension`. */
const OPENSSL_TYPES = new Set([
  0, 1, 5, 10, 11, 12, 13, 14, 16, 18, 19, 20, 21, 22, 23, 27, 35, 41, 42, 43, 44, 45, 47, 49, 50,
  51, 0x3374, 0xff01,
]);
const EMPTY = Buffer.alloc(0);
const ZERO = Buffer.alloc(1);

const staysPut = ({ type }: Slot): boolean => type === 'GREASE' || type === Extension.padding;

function shuffled(slots: readonly Slot[]): Slot[] {
  const pool = slots.filter((slot) => !staysPut(slot));
  return slots.map((slot) =>
    staysPut(slot) ? slot : (pool.splice(randomBelow(pool.length), 1)[0] as Slot),
  );
}

/** Fills in GREASE, with a different value at each of a list's places. */
function resolve(values: readonly SpecValue[], firstGrease: number): number[] {
  let next = firstGrease;
  return values.map((value) => (value === 'GREASE' ? greaseValue(next++) : value));
}

function highestVersion(hello: ClientHello): number {
  const versions = hello.supportedVersions.filter((id) => id <= 0x304);
  return versions.length > 0 ? Math.max(...versions) : hello.legacyVersion;
}

/** A second hello must repeat the first, so the random choices are made once. */
export class HelloRenderer {
  private readonly slots: readonly Slot[];
  private readonly grease = {
    suite: randomBelow(16),
    group: randomBelow(16),
    scheme: randomBelow(16),
    version: randomBelow(16),
    extension: randomBelow(16),
    // Odd, so that 16 steps give 16 different types.
    step: 2 * randomBelow(8) + 1,
  };
  private ech: Buffer | undefined;
  private firstShares: { own: Buffer | undefined; sent: Buffer } | undefined;

  constructor(private readonly plan: Plan) {
    this.slots = plan.spec.shuffleExtensions ? shuffled(plan.slots) : plan.slots;
  }

  /** Returns the message, and whether it ends with pre_shared_key. */
  render(own: ClientHello): [hello: Buffer, resumes: boolean] {
    const { plan, grease } = this;
    if (highestVersion(own) !== plan.offer.maxVersion) {
      throw new Error("the context's highest version has changed since impersonate()");
    }
    const extensions: HelloExtension[] = [];
    let greased = 0;
    for (const slot of this.slots) {
      const type =
        slot.type === 'GREASE'
          ? greaseValue(grease.extension + grease.step * greased++)
          : slot.type;
      const data = slot.type === 'GREASE' ? slot.data : this.payload(type, slot, own);
      if (data) extensions.push({ type, data });
    }
    const extras = own.extensions.filter(({ type }) => this.isExtra(type, own));
    if (extras.length > 0) {
      const end =
        extensions.findLastIndex(({ type }) => type !== Extension.padding && !isGrease(type)) + 1;
      extensions.splice(end, 0, ...extras);
    }
    // Without psk_key_exchange_modes, a server must refuse a pre-shared key.
    const psk = plan.slot(Extension.pskModes) && extensionData(own, Extension.preSharedKey);
    if (psk) extensions.push({ type: Extension.preSharedKey, data: psk });

    const fields = {
      legacyVersion: plan.legacyVersion,
      random: own.random,
      sessionId: own.sessionId,
      cipherSuites: resolve(plan.spec.cipherSuites, grease.suite),
      compressionMethods: plan.spec.compressionMethods ?? [0],
      extensions,
    };
    const padTo = plan.slot(Extension.padding)?.padTo;
    const padding =
      padTo !== undefined && extensions.find(({ type }) => type === Extension.padding);
    // At least one byte, because some servers fail on an empty last extension.
    if (padding)
      padding.data = Buffer.alloc(Math.max(padTo - helloSize(fields) + padding.data.length, 1));
    return [writeClientHello(fields), Boolean(psk)];
  }

  /** Whether an extension that the template lacks must go out all the same. */
  private isExtra(type: number, own: ClientHello): boolean {
    if (type === Extension.cookie) return true;
    // HTTP/1.1 is what a server assumes. Any other protocol has to be negotiated.
    const needed =
      type === Extension.alpn ? !own.alpnProtocols.includes('http/1.1') : !OPENSSL_TYPES.has(type);
    return needed && !this.plan.slot(type);
  }

  private payload(type: number, slot: Slot, own: ClientHello): Buffer | undefined {
    const { values = [], protocols = [], ech } = slot;
    switch (type) {
      case Extension.serverName:
        return extensionData(own, type);
      case Extension.sessionTicket:
        return extensionData(own, type) ?? EMPTY;
      case Extension.renegotiationInfo:
        return ZERO;
      case Extension.supportedGroups:
        return encodeNumbers(2, 2, resolve(values, this.grease.group));
      case Extension.signatureAlgorithms:
        return encodeNumbers(2, 2, resolve(values, this.grease.scheme));
      case Extension.supportedVersions:
        return encodeNumbers(1, 2, resolve(values, this.grease.version));
      case Extension.keyShare:
        return this.keyShares(values, own);
      case Extension.alpn:
        return this.offersTemplateProtocols(protocols, own.alpnProtocols)
          ? encodeProtocols(protocols)
          : extensionData(own, type);
    }
    const custom = OPENSSL_TYPES.has(type) ? undefined : extensionData(own, type);
    if (custom || !ech) return custom ?? slot.data;
    const { kdf, aead, payloadLengths } = ech;
    return (this.ech ??= greaseEch(
      kdf,
      aead,
      payloadLengths[randomBelow(payloadLengths.length)] ?? 0,
    ));
  }

  /** http2 and undici set their own protocols. The template's are sent if its favourite is one. */
  private offersTemplateProtocols(template: readonly string[], own: readonly string[]): boolean {
    if (this.plan.exact || own.length === 0) return true;
    return (
      own.includes(template.find(Boolean) ?? '') &&
      own.every((protocol) => template.includes(protocol))
    );
  }

  private keyShares(groups: readonly SpecValue[], own: ClientHello): Buffer | undefined {
    const ownData = extensionData(own, Extension.keyShare);
    // After a HelloRetryRequest: the one share that it asked for, or else the same ones again.
    if (this.firstShares)
      return ownData && this.firstShares.own?.equals(ownData) ? this.firstShares.sent : ownData;
    const entries = resolve(groups, this.grease.group).flatMap((group) => {
      const decoy = this.plan.decoyShares.includes(group) ? DECOY_SHARES[group] : undefined;
      const share = isGrease(group)
        ? ZERO
        : (decoy?.() ?? own.keyShares.find((each) => each.group === group)?.data);
      if (!share) throw new Error(`OpenSSL made no key share for group ${group}`);
      return [Uint8Array.of(group >> 8, group, share.length >> 8, share.length), share];
    });
    this.firstShares = { own: ownData, sent: encodeVector(2, ...entries) };
    return this.firstShares.sent;
  }
}

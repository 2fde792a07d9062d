// Builds one connection's hello from the plan, and from the hello that OpenSSL made. It works on
// Latin-1 strings, which V8 joins without allocating a Buffer for each part.
import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { DECOY_SHARES, greaseEch, greaseValue, randomBelow } from './decoys';
import type { OwnHello } from './own-hello';
import type { Plan, Slot } from './plan';
import type { SpecValue } from './spec';

/** What OpenSSL adds by itself. Any other type in its hello comes from `addCustomExtension`. */
const OPENSSL_TYPES = new Set([
  0, 1, 5, 10, 11, 12, 13, 14, 16, 18, 19, 20, 21, 22, 23, 27, 35, 41, 42, 43, 44, 45, 47, 49, 50,
  51, 0x3374, 0xff01,
]);

const uint16 = (value: number): Latin1 => String.fromCharCode(value >> 8, value & 0xff);

function vector(lengthSize: 1 | 2, content: Latin1): Latin1 {
  if (content.length >> (8 * lengthSize)) throw new RangeError('it would be too large');
  return (
    (lengthSize === 1 ? String.fromCharCode(content.length) : uint16(content.length)) + content
  );
}

const entry = (id: number, data: Latin1): Latin1 => uint16(id) + vector(2, data);

/** Fills in GREASE, with a different value at each of a list's places. */
function list(lengthSize: 1 | 2, values: readonly SpecValue[], grease: number): Latin1 {
  const bytes: number[] = [];
  for (const value of values) {
    const id = value === 'GREASE' ? greaseValue(grease++) : value;
    bytes.push(id >> 8, id & 0xff);
  }
  return vector(lengthSize, String.fromCharCode(...bytes));
}

const staysPut = ({ type }: Slot): boolean => type === 'GREASE' || type === Extension.padding;

function shuffled(slots: readonly Slot[]): Slot[] {
  const pool = slots.filter((slot) => !staysPut(slot));
  return slots.map((slot) => {
    if (staysPut(slot)) return slot;
    const index = randomBelow(pool.length);
    const drawn = pool[index] as Slot;
    pool[index] = pool.at(-1) as Slot;
    pool.pop();
    return drawn;
  });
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
  private ech: Latin1 | undefined;
  private firstShares: { own: Latin1 | undefined; sent: Latin1 } | undefined;

  constructor(private readonly plan: Plan) {
    this.slots = plan.spec.shuffleExtensions ? shuffled(plan.slots) : plan.slots;
  }

  /** Returns the message, and whether it ends with pre_shared_key. */
  render(own: OwnHello): [hello: Latin1, resumes: boolean] {
    const { plan, grease, slots } = this;
    if (own.highestVersion !== plan.offer.maxVersion) {
      throw new Error("the context's highest version has changed since impersonate()");
    }
    let greased = 0;
    const entries = slots.map((slot) => {
      if (slot.type === 'GREASE')
        return entry(greaseValue(grease.extension + grease.step * greased++), slot.data);
      const data = this.payload(slot.type, slot, own);
      return data === undefined ? '' : entry(slot.type, data);
    });
    let extras = '';
    for (const [type, data] of own.extensions) {
      if (this.isExtra(type, own)) extras += entry(type, data);
    }
    if (extras)
      entries[
        Math.max(
          slots.findLastIndex((slot) => !staysPut(slot)),
          0,
        )
      ] += extras;
    // Without psk_key_exchange_modes, a server must refuse a pre-shared key.
    const psk = own.extensions.get(Extension.preSharedKey);
    const resumes = psk !== undefined && plan.slot(Extension.pskModes) !== undefined;
    if (resumes) entries.push(entry(Extension.preSharedKey, psk));

    const compression = vector(1, String.fromCharCode(...(plan.spec.compressionMethods ?? [0])));
    const head =
      uint16(plan.legacyVersion) +
      own.randomAndSessionId +
      list(2, plan.spec.cipherSuites, grease.suite) +
      compression;
    this.pad(entries, 4 + head.length + 2);
    const extensions = entries.join('');
    const body = head + (extensions && vector(2, extensions));
    return [uint16(0x100 | (body.length >> 16)) + uint16(body.length & 0xffff) + body, resumes];
  }

  private pad(entries: Latin1[], sizeBefore: number): void {
    const index = this.slots.findIndex(({ padTo }) => padTo !== undefined);
    const { padTo, data = '' } = this.slots[index] ?? {};
    if (padTo === undefined) return;
    const size = entries.reduce((sum, { length }) => sum + length, sizeBefore - data.length);
    // At least one byte, because some servers fail on an empty last extension.
    const padding = entry(Extension.padding, '\0'.repeat(Math.max(padTo - size, 1)));
    entries[index] = padding + (entries[index] ?? '').slice(4 + data.length);
  }

  /** Whether an extension that the template lacks must go out all the same. */
  private isExtra(type: number, own: OwnHello): boolean {
    if (type === Extension.cookie) return true;
    // HTTP/1.1 is what a server assumes. Any other protocol has to be negotiated.
    if (type === Extension.alpn)
      return !this.plan.slot(type) && !own.protocols.includes('http/1.1');
    return !OPENSSL_TYPES.has(type) && !this.plan.slot(type);
  }

  private payload(type: number, slot: Slot, own: OwnHello): Latin1 | undefined {
    const { values = [], protocols = [], ech } = slot;
    const ownData = own.extensions.get(type);
    switch (type) {
      case Extension.serverName:
        return ownData;
      case Extension.sessionTicket:
        return ownData ?? '';
      case Extension.renegotiationInfo:
        return '\0';
      case Extension.supportedGroups:
        return list(2, values, this.grease.group);
      case Extension.signatureAlgorithms:
        return list(2, values, this.grease.scheme);
      case Extension.supportedVersions:
        return list(1, values, this.grease.version);
      case Extension.keyShare:
        return this.keyShares(values, own, ownData);
      case Extension.alpn:
        return this.offersTemplateProtocols(protocols, own.protocols)
          ? vector(2, protocols.map((name) => vector(1, name)).join(''))
          : ownData;
    }
    if (ownData !== undefined && !OPENSSL_TYPES.has(type)) return ownData;
    if (!ech) return slot.data;
    const payloadLength = ech.payloadLengths[randomBelow(ech.payloadLengths.length)] ?? 0;
    return (this.ech ??= `\0${uint16(ech.kdf)}${uint16(ech.aead)}${greaseEch(payloadLength)}`);
  }

  /** http2 and undici set their own protocols. The template's are sent if its favourite is one. */
  private offersTemplateProtocols(template: readonly string[], own: readonly string[]): boolean {
    if (this.plan.exact || own.length === 0) return true;
    return (
      own.includes(template.find(Boolean) ?? '') &&
      own.every((protocol) => template.includes(protocol))
    );
  }

  private keyShares(
    groups: readonly SpecValue[],
    own: OwnHello,
    ownData: Latin1 | undefined,
  ): Latin1 | undefined {
    // After a HelloRetryRequest: the one share that it asked for, or else the same ones again.
    if (this.firstShares) return this.firstShares.own === ownData ? this.firstShares.sent : ownData;
    const { keyShares } = own;
    let grease = this.grease.group;
    const entries = groups.map((group) => {
      if (group === 'GREASE') return entry(greaseValue(grease++), '\0');
      const share = this.plan.decoyShares.includes(group)
        ? DECOY_SHARES[group]?.()
        : keyShares.get(group);
      if (!share) throw new Error(`OpenSSL made no key share for group ${group}`);
      return entry(group, share);
    });
    this.firstShares = { own: ownData, sent: vector(2, entries.join('')) };
    return this.firstShares.sent;
  }
}

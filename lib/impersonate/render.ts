// Builds one connection's hello from the layout, and from the hello that OpenSSL made.
import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { DECOY_SHARES, greaseEch, greaseValue, randomBelow } from './decoys';
import { entry, uint16, vector } from './latin1';
import type { Layout, Part } from './layout';
import type { OwnHello } from './own-hello';
import type { SpecValue } from './spec';

function shuffled(parts: readonly Part[]): Part[] {
  const pool = parts.filter((part) => part.moves);
  let left = pool.length;
  return parts.map((part) => {
    if (!part.moves) return part;
    const index = randomBelow(left);
    const drawn = pool[index] as Part;
    pool[index] = pool[--left] as Part;
    return drawn;
  });
}

/** A second hello must repeat the first, so the random choices are made once. */
export class HelloRenderer {
  private readonly parts: readonly Part[];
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
  private firstShares: { own: Latin1; sent: Latin1 } | undefined;

  constructor(private readonly layout: Layout) {
    this.parts = layout.plan.template.shuffleExtensions ? shuffled(layout.parts) : layout.parts;
  }

  /** `preSharedKey` is the extension to end with, or empty. */
  render(own: OwnHello, preSharedKey: Latin1): Latin1 {
    const { layout, grease, parts } = this;
    if (own.highestVersion !== layout.plan.offer.maxVersion) {
      throw new Error("the context's highest version has changed since impersonate()");
    }
    let extras = this.extras(own);
    const extrasFollow = extras ? (parts.findLast((part) => part.moves) ?? parts[0]) : undefined;
    let greased = 0;
    let padding: Part | undefined;
    let beforePadding = '';
    let extensions = '';
    for (const part of parts) {
      if (part.type === 'GREASE') {
        extensions +=
          uint16(greaseValue(grease.extension + grease.step * greased++)) + part.encoded;
      } else if (part.slot.padTo === undefined) {
        extensions += own.custom?.get(part.type) ?? this.extension(part, own);
      } else {
        [padding, beforePadding, extensions] = [part, extensions, ''];
      }
      if (part === extrasFollow) [extensions, extras] = [extensions + extras, ''];
    }
    extensions += extras + preSharedKey;

    const head =
      layout.version + own.randomAndSessionId + layout.suitesAndCompression.with(grease.suite);
    if (padding) {
      const size = 4 + head.length + 2 + beforePadding.length + 4 + extensions.length;
      // At least one byte, because some servers fail on an empty last extension.
      const zeros = '\0'.repeat(Math.max((padding.slot.padTo ?? 0) - size, 1));
      extensions = beforePadding + entry(Extension.padding, zeros) + extensions;
    }
    const body = head + (extensions && vector(2, extensions));
    return uint16(0x100 | (body.length >> 16)) + uint16(body.length & 0xffff) + body;
  }

  /** The extensions that the template lacks, and that must go out all the same. */
  private extras(own: OwnHello): Latin1 {
    const { plan, hasAlpn } = this.layout;
    let extras = '';
    if (own.custom) {
      for (const [type, extension] of own.custom) if (!plan.has(type)) extras += extension;
    }
    // HTTP/1.1 is what a server assumes. Any other protocol has to be negotiated.
    if (!hasAlpn && !own.protocols.includes('http/1.1')) extras += own.alpn;
    return extras + own.cookie;
  }

  private extension({ type, encoded, lists, slot }: Part, own: OwnHello): Latin1 {
    switch (type) {
      case Extension.serverName:
        return own.serverName;
      case Extension.sessionTicket:
        return own.sessionTicket || encoded;
      case Extension.supportedGroups:
        return lists?.with(this.grease.group) ?? encoded;
      case Extension.signatureAlgorithms:
        return lists?.with(this.grease.scheme) ?? encoded;
      case Extension.supportedVersions:
        return lists?.with(this.grease.version) ?? encoded;
      case Extension.keyShare:
        return this.keyShares(slot.values ?? [], own);
      case Extension.alpn:
        return own.alpn === encoded ||
          this.offersTemplateProtocols(slot.protocols ?? [], own.protocols)
          ? encoded
          : own.alpn;
      case Extension.encryptedClientHello:
        return slot.ech ? (this.ech ??= entry(type, greaseEch(slot.ech))) : encoded;
      default:
        return encoded;
    }
  }

  /** http2 and undici set their own protocols. The template's are sent if its favourite is one. */
  private offersTemplateProtocols(template: readonly string[], own: readonly string[]): boolean {
    if (this.layout.plan.exact || own.length === 0) return true;
    return (
      own.includes(template.find(Boolean) ?? '') &&
      own.every((protocol) => template.includes(protocol))
    );
  }

  private keyShares(groups: readonly SpecValue[], own: OwnHello): Latin1 {
    const first = this.firstShares;
    // After a HelloRetryRequest: the one share that it asked for, or else the same ones again.
    if (first) return first.own === own.keyShare ? first.sent : own.keyShare;
    let grease = this.grease.group;
    let shares = '';
    for (const group of groups) {
      shares += group === 'GREASE' ? entry(greaseValue(grease++), '\0') : this.shareFor(group, own);
    }
    this.firstShares = { own: own.keyShare, sent: entry(Extension.keyShare, vector(2, shares)) };
    return this.firstShares.sent;
  }

  private shareFor(group: number, own: OwnHello): Latin1 {
    const decoy = this.layout.plan.decoyShares.includes(group) && DECOY_SHARES[group]?.();
    const share = decoy ? entry(group, decoy) : own.shareFor(group);
    if (!share) throw new Error(`OpenSSL made no key share for group ${group}`);
    return share;
  }
}

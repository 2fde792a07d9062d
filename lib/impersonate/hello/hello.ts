// Builds one connection's hello from the plan, and from the hello that OpenSSL made.
import { warnOnce } from '../../base/warnings';
import { isPredefinedExtension } from '../../extensions/register';
import {
  extensionData,
  helloSize,
  type ClientHello,
  type HelloExtension,
  type HelloFields,
} from '../../wire/client-hello';
import { EMPTY, Extension, isGrease } from '../../wire/constants';
import { Writer } from '../../wire/writer';
import { DECOY_SHARES, greaseEch, greaseValue, randomBelow } from '../decoys';
import { isMovable, type PlannedExtension } from '../plan/draft';
import { withUnknownProtocols } from '../plan/extensions';
import { plannedExtension, type Plan } from '../plan/plan';
import type { SpecValue } from '../spec/spec';

/** renegotiation_info in a first handshake, and a GREASE key share. */
const ONE_ZERO = Buffer.of(0);

/** Whether it came into OpenSSL's hello through `addCustomExtension`. */
export function isCustom({ type, data }: HelloExtension, plan?: Plan): boolean {
  // We offer this one empty if the plan has it, and OpenSSL never does.
  if (type === Extension.signedCertificateTimestamp)
    return data.length > 0 || !plan || !plannedExtension(plan, type);
  // That one comes from useEch, since OpenSSL's own has been taken out.
  return type === Extension.encryptedClientHello || !isPredefinedExtension(type);
}

function shuffled(extensions: readonly PlannedExtension[]): PlannedExtension[] {
  const pool = extensions.filter(isMovable);
  let left = pool.length;
  return extensions.map((extension) => {
    if (!isMovable(extension)) return extension;
    const index = randomBelow(left);
    const drawn = pool[index] as PlannedExtension;
    pool[index] = pool[--left] as PlannedExtension;
    return drawn;
  });
}

/** Fills in GREASE, with a different value at each of a list's places. */
function greased(values: readonly SpecValue[] = [], grease: number): number[] {
  return values.map((value) => (value === 'GREASE' ? greaseValue(grease++) : value));
}

const list = (lengthSize: 1 | 2, values: number[]): Buffer =>
  new Writer(2 + 2 * values.length).numbers(lengthSize, 2, values).finish();

/** A second hello must repeat the first, so the random choices are made once. */
export class ConnectionHello {
  /** What OpenSSL last offered by itself. */
  own!: ClientHello;
  custom: readonly HelloExtension[] = [];

  private readonly order: readonly PlannedExtension[];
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
  private firstShares: { own: Buffer; sent: Buffer } | undefined;

  /** `avoidsSettings` makes ALPS inert, where the plan could not know that it has to be. */
  constructor(
    private readonly plan: Plan,
    private readonly avoidsSettings: boolean,
  ) {
    this.order = plan.shuffleExtensions ? shuffled(plan.extensions) : plan.extensions;
  }

  /** Without psk_key_exchange_modes, a server must refuse a pre-shared key. */
  private get resumes(): boolean {
    return Boolean(
      extensionData(this.own, Extension.preSharedKey) &&
      plannedExtension(this.plan, Extension.pskModes),
    );
  }

  build(own: ClientHello): HelloFields {
    const { plan } = this;
    // OpenSSL lists its versions from the highest.
    if ((own.supportedVersions[0] ?? own.legacyVersion) !== plan.offer.maxVersion) {
      throw new Error("the context's highest version has changed since impersonate()");
    }
    if (!plannedExtension(plan, Extension.serverName) && extensionData(own, Extension.serverName))
      warnOnce(
        'IGNORED_OPTION',
        'The template has no server_name, so servername is not sent. Capture it from a visit to a name with a dot',
      );
    this.own = own;
    this.custom = own.extensions.filter((each) => isCustom(each, plan));
    const fields = {
      legacyVersion: plan.legacyVersion,
      random: own.random,
      sessionId: own.sessionId,
      cipherSuites: greased(plan.cipherSuites, this.grease.suite),
      compressionMethods: plan.compressionMethods,
      extensions: this.extensions(),
    };
    this.pad(fields);
    return fields;
  }

  private extensions(): HelloExtension[] {
    const { grease, order } = this;
    const extrasFollow = order.findLast(isMovable) ?? order[0];
    const extensions = order.length > 0 ? [] : this.extras();
    let greases = 0;
    for (const planned of order) {
      const type =
        planned.type === 'GREASE'
          ? greaseValue(grease.extension + grease.step * greases++)
          : planned.type;
      const data =
        this.custom.find((each) => each.type === planned.type)?.data ?? this.payloadOf(planned);
      if (data) extensions.push({ type, data });
      if (planned === extrasFollow) extensions.push(...this.extras());
    }
    return this.resumes ? [...extensions, ...this.fromOwn(Extension.preSharedKey)] : extensions;
  }

  private fromOwn(type: number): HelloExtension[] {
    return this.own.extensions.filter((each) => each.type === type);
  }

  /** The extensions that the plan lacks, and that must go out all the same. */
  private extras(): HelloExtension[] {
    const { plan, own } = this;
    // HTTP/1.1 is what a server assumes. Any other protocol has to be negotiated.
    const needsAlpn =
      !plannedExtension(plan, Extension.alpn) && !own.alpnProtocols.includes('http/1.1');
    return [
      ...this.custom.filter(({ type }) => !plannedExtension(plan, type)),
      ...(needsAlpn ? this.fromOwn(Extension.alpn) : []),
      ...this.fromOwn(Extension.cookie),
    ];
  }

  /** Undefined leaves the extension out. */
  private payloadOf({
    type,
    data,
    values,
    protocols = [],
    ech,
    onlyWith,
    isFollowedUp,
  }: PlannedExtension): Buffer | undefined {
    const { own, grease } = this;
    switch (type) {
      case Extension.serverName:
        return extensionData(own, type);
      case Extension.sessionTicket:
        return extensionData(own, type) ?? data;
      case Extension.renegotiationInfo:
        return ONE_ZERO;
      case Extension.supportedGroups:
        return list(2, greased(values, grease.group));
      case Extension.signatureAlgorithms:
        return list(2, greased(values, grease.scheme));
      case Extension.supportedVersions:
        return list(1, greased(values, grease.version));
      case Extension.keyShare:
        return this.keyShares(values ?? []);
      case Extension.alpn:
        return this.offersPlannedProtocols()
          ? new Writer(32).names(protocols).finish()
          : extensionData(own, type);
      case Extension.encryptedClientHello:
        return ech ? (this.ech ??= greaseEch(ech)) : data;
      default: {
        const fits =
          !onlyWith ||
          this.offersPlannedProtocols() ||
          onlyWith.some((name) => own.alpnProtocols.includes(name));
        if (!fits) return undefined;
        return isFollowedUp && this.avoidsSettings && !this.plan.exact
          ? withUnknownProtocols(data)
          : data;
      }
    }
  }

  /** http2 and undici set their own protocols. The plan's are sent if its favourite is one. */
  private offersPlannedProtocols(): boolean {
    const planned = plannedExtension(this.plan, Extension.alpn)?.protocols;
    const own = this.own.alpnProtocols;
    if (!planned || this.plan.exact || own.length === 0) return true;
    return own.includes(planned.find(Boolean) ?? '') && own.every((name) => planned.includes(name));
  }

  private keyShares(groups: readonly SpecValue[]): Buffer {
    const own = extensionData(this.own, Extension.keyShare) ?? EMPTY;
    const first = this.firstShares;
    // After a HelloRetryRequest: the one share that it asked for, or else the same ones again.
    if (first) return first.own.equals(own) ? first.sent : own;
    const writer = new Writer(own.length + 8);
    writer.nested(2, () => {
      for (const group of greased(groups, this.grease.group))
        writer.entry(group, this.shareFor(group));
    });
    return (this.firstShares = { own, sent: writer.finish() }).sent;
  }

  private shareFor(group: number): Buffer {
    if (isGrease(group)) return ONE_ZERO;
    const share = this.plan.decoyShares.includes(group)
      ? DECOY_SHARES[group]?.()
      : this.own.keyShares.find((each) => each.group === group)?.data;
    if (!share) throw new Error(`OpenSSL made no key share for group ${group}`);
    return share;
  }

  private pad(fields: HelloFields): void {
    const padTo = plannedExtension(this.plan, Extension.padding)?.padTo;
    const padding = fields.extensions.find(({ type }) => type === Extension.padding);
    if (padTo === undefined || !padding) return;
    // At least one byte, because some servers fail on an empty last extension.
    padding.data = Buffer.alloc(Math.max(padTo - helloSize(fields) + padding.data.length, 1));
  }
}

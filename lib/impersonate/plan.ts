// Decides, once for each context, what goes on the wire and what OpenSSL is told.
import { Extension } from '../hello/wire';
import { fromLatin1, type Latin1 } from '../runtime/binding';
import { isUsable, maxKeyShares, openSslName } from './algorithms';
import { DECOY_SHARES } from './decoys';
import { UNHONOURED, withPrivateValues } from './inert';
import type { Policy } from './policy';
import { invalidTemplate, type HelloSpec, type HelloSpecExtension, type SpecValue } from './spec';

export interface UnsupportedFeature {
  kind:
    | 'cipherSuite'
    | 'compressionMethod'
    | 'extension'
    | 'group'
    | 'keyShare'
    | 'signatureScheme'
    | 'version';
  id: number;
  /** `advertised-only` is on the wire as in the template, and fails if the server picks it. */
  effect: 'omitted' | 'altered' | 'advertised-only';
  reason: string;
}

export interface Offer {
  minVersion: number;
  maxVersion: number;
  cipherSuites: number[];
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

export interface Slot extends Omit<HelloSpecExtension, 'data'> {
  data: Latin1;
}

const TLS_1_0 = 0x301;
const TLS_1_2 = 0x303;
const TLS_1_3 = 0x304;
const SIGNALLING_SUITES = [0x00ff, 0x5600];
const isTls13Suite = (id: number): boolean => id >> 8 === 0x13;
/** Servers prefer these, and ask for a share if they are listed without one. */
const isPostQuantum = (id: number): boolean =>
  id >> 4 === 0x11e || id >> 4 === 0x20 || id === 0x6399;

/** secp256k1 and the first Brainpool code points ended with TLS 1.2. */
const isGroupForTls13 = (id: number): boolean => ![22, 26, 27, 28].includes(id);
const isGroupForTls12 = (id: number): boolean => id <= 30;

const numbers = (values: readonly SpecValue[] = []): number[] =>
  values.filter(
    (value, index): value is number => value !== 'GREASE' && values.indexOf(value) === index,
  );

export class Plan {
  readonly unsupported: UnsupportedFeature[] = [];
  readonly legacyVersion: number;
  readonly offer: Offer;
  /** The extensions in the template's order. */
  slots: Slot[];
  /** Groups that get a share which we could not use. */
  readonly decoyShares: number[] = [];

  constructor(
    readonly spec: HelloSpec,
    private readonly policy: Policy,
    readonly exact: boolean,
  ) {
    this.slots = spec.extensions.map(({ type, data, values, protocols, padTo, ech }) => ({
      type,
      data: data ? Buffer.from(data, 'hex').toString('latin1') : '',
      values,
      protocols,
      padTo,
      ech,
    }));
    const { minVersion, maxVersion, cipherSuites } = this.planVersionsAndSuites();
    const legacyVersion = spec.legacyVersion ?? TLS_1_2;
    this.legacyVersion = this.slot(Extension.supportedVersions) ? legacyVersion : maxVersion;
    if (this.legacyVersion !== legacyVersion)
      this.note('version', legacyVersion, 'omitted', 'maxVersion rules it out');
    this.planExtensions();
    const has = (type: number): boolean => this.slot(type) !== undefined;
    const protocols = this.slot(Extension.alpn)?.protocols?.filter(Boolean) ?? [];
    this.offer = {
      minVersion,
      maxVersion,
      cipherSuites,
      groups: this.planGroups(maxVersion),
      schemes: this.planSchemes(),
      compression: this.planCompression(),
      maxFragmentCode: this.planFragmentLength(),
      protocols: protocols.map((name) => String.fromCharCode(name.length) + name).join(''),
      staples: has(Extension.statusRequest),
      timestamps: has(Extension.signedCertificateTimestamp),
      postHandshakeAuth: has(Extension.postHandshakeAuth),
      tickets: has(Extension.sessionTicket),
      encryptThenMac: has(Extension.encryptThenMac),
      extendedMasterSecret: has(Extension.extendedMasterSecret),
      sessionId: spec.sessionId ?? true,
    };
  }

  slot(type: number): Slot | undefined {
    return this.slots.find((slot) => slot.type === type);
  }

  private note(
    kind: UnsupportedFeature['kind'],
    id: number,
    effect: UnsupportedFeature['effect'],
    reason: string,
  ): void {
    this.unsupported.push({ kind, id, effect, reason });
  }

  private omit(type: number, reason: string): void {
    if (!this.slot(type)) return;
    this.slots = this.slots.filter((slot) => slot.type !== type);
    this.note('extension', type, 'omitted', reason);
  }

  private dropValue(type: number, id: number): void {
    const slot = this.slot(type);
    if (slot) slot.values = slot.values?.filter((value) => value !== id);
  }

  private planVersionsAndSuites(): Pick<Offer, 'minVersion' | 'maxVersion' | 'cipherSuites'> {
    const { policy, spec } = this;
    const suites = numbers(spec.cipherSuites).filter((id) => !SIGNALLING_SUITES.includes(id));
    const listed = this.slot(Extension.supportedVersions)?.values;
    const legacyRange = [TLS_1_0, 0x302, TLS_1_2].filter(
      (id) => id <= (spec.legacyVersion ?? TLS_1_2),
    );
    const versions = (listed ? numbers(listed) : legacyRange).filter(
      (id) =>
        id >= policy.minVersion &&
        id <= policy.maxVersion &&
        suites.some(
          (suite) => policy.cipherSuites.has(suite) && isTls13Suite(suite) === (id === TLS_1_3),
        ),
    );
    if (versions.length === 0) {
      throw invalidTemplate(
        'versions and cipherSuites',
        'have nothing that minVersion, maxVersion and ciphers allow',
      );
    }
    const maxVersion = Math.max(...versions);
    const minVersion = Math.min(...versions);
    for (const id of numbers(listed).filter((each) => !versions.includes(each))) {
      // Downgrade protection works only if the highest version offered is one that we would accept.
      const tooNew = id > maxVersion && id <= TLS_1_3;
      if (tooNew) this.dropValue(Extension.supportedVersions, id);
      this.note(
        'version',
        id,
        tooNew ? 'omitted' : 'advertised-only',
        'The context does not allow this version',
      );
    }

    const fits = (id: number): boolean =>
      policy.cipherSuites.has(id) &&
      (isTls13Suite(id) ? maxVersion === TLS_1_3 : minVersion < TLS_1_3);
    for (const id of suites.filter((each) => !fits(each))) {
      this.note(
        'cipherSuite',
        id,
        'advertised-only',
        'OpenSSL lacks this suite, or the context does not allow it',
      );
    }
    for (const id of new Set(spec.compressionMethods?.filter((each) => each !== 0))) {
      this.note('compressionMethod', id, 'advertised-only', 'Records are never compressed');
    }
    return { minVersion, maxVersion, cipherSuites: suites.filter(fits) };
  }

  private planExtensions(): void {
    this.omit(Extension.preSharedKey, 'It is sent only when this connection resumes a session');
    this.omit(Extension.cookie, 'It is sent only when the server asks for it');
    this.omit(Extension.earlyData, 'Node sends no early data');
    const modes = this.slot(Extension.pskModes)?.data.slice(1);
    if (modes?.includes('\0')) {
      this.note(
        'extension',
        Extension.pskModes,
        'advertised-only',
        'Resumption without a key exchange stays off',
      );
    }
    for (const slot of this.slots) {
      const { type } = slot;
      const unhonoured = type === 'GREASE' ? undefined : UNHONOURED[type];
      if (!unhonoured || type === 'GREASE') continue;
      if (!this.exact && unhonoured.omit) {
        this.omit(type, 'OpenSSL cannot follow it up, and servers would accept it');
      } else if (!this.exact && unhonoured.inert) {
        slot.data = unhonoured.inert(fromLatin1(slot.data)).toString('latin1');
        this.note(
          'extension',
          type,
          'altered',
          'OpenSSL cannot follow it up, so it offers what no server accepts',
        );
      } else {
        this.note('extension', type, 'advertised-only', 'OpenSSL cannot follow it up');
      }
    }
  }

  private planGroups(maxVersion: number): string {
    if (maxVersion < TLS_1_3) this.omit(Extension.keyShare, 'TLS 1.3 is not offered');
    const listed = numbers(this.slot(Extension.supportedGroups)?.values);
    const usable = listed.filter((id) => isUsable('group', id, this.policy.securityLevel));
    for (const id of listed.filter((each) => !usable.includes(each))) {
      const omitted = !this.exact && isPostQuantum(id);
      if (omitted) this.dropValue(Extension.supportedGroups, id);
      this.note(
        'group',
        id,
        omitted ? 'omitted' : 'advertised-only',
        'This Node lacks the group, or it is too weak',
      );
    }
    // OpenSSL would not start. With no list, it accepts its default groups.
    if (maxVersion < TLS_1_3 && !usable.some(isGroupForTls12)) return '';
    const shared = maxVersion === TLS_1_3 ? this.planKeyShares(usable.filter(isGroupForTls13)) : [];
    const marker = maxKeyShares() > 1 ? '*' : '';
    const rest = usable.filter((id) => !shared.includes(id));
    return [
      ...shared.map((id) => marker + openSslName('group', id)),
      ...rest.map((id) => openSslName('group', id)),
    ].join(':');
  }

  /** Returns the groups that OpenSSL is to make shares for. */
  private planKeyShares(usable: number[]): number[] {
    const slot = this.slot(Extension.keyShare);
    const [fallback] = usable;
    if (!slot?.values || fallback === undefined) {
      throw invalidTemplate(
        'extensions',
        'offer TLS 1.3 without key_share, or without a group that this Node has',
      );
    }
    const wanted = numbers(slot.values);
    const shared = wanted.filter((id) => usable.includes(id)).slice(0, maxKeyShares());
    for (const id of wanted.filter((each) => !shared.includes(each))) {
      const decoy = this.exact && DECOY_SHARES[id] !== undefined;
      if (decoy) this.decoyShares.push(id);
      else this.dropValue(Extension.keyShare, id);
      const reason = usable.includes(id)
        ? `This Node makes at most ${maxKeyShares()} of them`
        : 'Its group is not usable';
      this.note('keyShare', id, decoy ? 'advertised-only' : 'omitted', reason);
    }
    if (shared.length > 0) return shared;
    slot.values = [...slot.values, fallback];
    this.note(
      'keyShare',
      fallback,
      'altered',
      'It is added, because OpenSSL always makes one share',
    );
    return [fallback];
  }

  private planSchemes(): string {
    const listed = numbers(this.slot(Extension.signatureAlgorithms)?.values);
    const usable = listed.filter((id) => isUsable('scheme', id, this.policy.securityLevel));
    for (const id of listed.filter((each) => !usable.includes(each))) {
      this.note(
        'signatureScheme',
        id,
        'advertised-only',
        'This Node lacks the scheme, or it is too weak',
      );
    }
    return usable.map((id) => openSslName('scheme', id)).join(':');
  }

  private planCompression(): number[] {
    const slot = this.slot(Extension.compressCertificate);
    if (!slot) return [];
    const data = fromLatin1(slot.data);
    const listed = new Set<number>();
    for (let at = 1; at + 2 <= data.length; at += 2) listed.add(data.readUInt16BE(at));
    const usable = [...listed].filter((id) => isUsable('compression', id));
    if (usable.length === listed.size) return usable;
    if (!this.exact)
      slot.data = withPrivateValues(data, 1, (id) => usable.includes(id)).toString('latin1');
    const effect = this.exact ? 'advertised-only' : 'altered';
    this.note(
      'extension',
      Extension.compressCertificate,
      effect,
      'This Node lacks some of its algorithms',
    );
    return usable;
  }

  private planFragmentLength(): number {
    const data = this.slot(Extension.maxFragmentLength)?.data;
    const code = data?.charCodeAt(0) ?? 0;
    if (data === undefined || (data.length === 1 && code >= 1 && code <= 4)) return code;
    throw invalidTemplate('max_fragment_length', 'must be one byte, from 01 to 04');
  }
}

// Decides, once for each context, what goes on the wire and what OpenSSL is told.
import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { MAX_KEY_SHARES } from './algorithms';
import { DECOY_SHARES } from './decoys';
import { UNHONOURED, withPrivateValues } from './inert';
import { uint16At, vector } from './latin1';
import type { Offer } from './offer';
import type { Policy } from './policy';
import { invalidTemplate, type SpecValue } from './spec';
import type { Slot, Template } from './template';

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

const NONE: readonly never[] = [];

/** The code points of a list, each once and without GREASE. */
function numbers(values: readonly SpecValue[] = NONE): number[] {
  const ids: number[] = [];
  for (const value of values) if (value !== 'GREASE' && !ids.includes(value)) ids.push(value);
  return ids;
}

const withName = (list: string, name: string): string => (list ? `${list}:${name}` : name);

export class Plan {
  readonly unsupported: UnsupportedFeature[] = [];
  readonly legacyVersion: number;
  readonly offer: Offer;
  /** The extensions in the template's order. */
  readonly slots: Slot[];
  /** Groups that get a share which we could not use. */
  readonly decoyShares: number[] = [];

  constructor(
    readonly template: Template,
    private readonly policy: Policy,
    readonly exact: boolean,
  ) {
    this.slots = template.slots.slice();
    const suites = numbers(template.cipherSuites).filter((id) => !SIGNALLING_SUITES.includes(id));
    const versions = this.planVersions(suites);
    const minVersion = Math.min(...versions);
    const maxVersion = Math.max(...versions);
    const ciphers = this.planSuites(suites, minVersion, maxVersion);
    for (const id of numbers(template.compressionMethods)) {
      if (id !== 0)
        this.note('compressionMethod', id, 'advertised-only', 'Records are never compressed');
    }
    const { legacyVersion } = template;
    this.legacyVersion = this.has(Extension.supportedVersions) ? legacyVersion : maxVersion;
    if (this.legacyVersion !== legacyVersion)
      this.note('version', legacyVersion, 'omitted', 'maxVersion rules it out');
    this.planExtensions();
    this.offer = {
      minVersion,
      maxVersion,
      ciphers,
      groups: this.planGroups(maxVersion),
      schemes: this.planSchemes(),
      compression: this.planCompression(),
      maxFragmentCode: this.planFragmentLength(),
      protocols: this.planProtocols(),
      staples: this.has(Extension.statusRequest),
      timestamps: this.has(Extension.signedCertificateTimestamp),
      postHandshakeAuth: this.has(Extension.postHandshakeAuth),
      tickets: this.has(Extension.sessionTicket),
      encryptThenMac: this.has(Extension.encryptThenMac),
      extendedMasterSecret: this.has(Extension.extendedMasterSecret),
      sessionId: template.sessionId,
    };
  }

  slot(type: number): Slot | undefined {
    for (const slot of this.slots) if (slot.type === type) return slot;
    return undefined;
  }

  has(type: number): boolean {
    return this.slot(type) !== undefined;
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
    const slot = this.slot(type);
    if (!slot) return;
    this.slots.splice(this.slots.indexOf(slot), 1);
    this.note('extension', type, 'omitted', reason);
  }

  /** A profile's template is shared, so its slots are replaced and never changed. */
  private alter(slot: Slot, data: Latin1, values = slot.values): void {
    this.slots[this.slots.indexOf(slot)] = { ...slot, data, values };
  }

  private dropValue(type: number, id: number): void {
    const slot = this.slot(type);
    if (slot)
      this.alter(
        slot,
        slot.data,
        slot.values?.filter((value) => value !== id),
      );
  }

  /** Returns the versions that we would accept. */
  private planVersions(suites: number[]): number[] {
    const { policy, template } = this;
    const values = this.slot(Extension.supportedVersions)?.values;
    const listed = numbers(values);
    const hasSuiteFor = (id: number): boolean =>
      suites.some(
        (suite) => isTls13Suite(suite) === (id === TLS_1_3) && policy.cipherSuites.has(suite),
      );
    const offered = values
      ? listed
      : [TLS_1_0, 0x302, TLS_1_2].filter((id) => id <= template.legacyVersion);
    const versions = offered.filter(
      (id) => id >= policy.minVersion && id <= policy.maxVersion && hasSuiteFor(id),
    );
    if (versions.length === 0) {
      throw invalidTemplate(
        'versions and cipherSuites',
        'have nothing that minVersion, maxVersion and ciphers allow',
      );
    }
    for (const id of listed) {
      if (versions.includes(id)) continue;
      // Downgrade protection works only if the highest version offered is one that we would accept.
      const tooNew = id > Math.max(...versions) && id <= TLS_1_3;
      if (tooNew) this.dropValue(Extension.supportedVersions, id);
      this.note(
        'version',
        id,
        tooNew ? 'omitted' : 'advertised-only',
        'The context does not allow this version',
      );
    }
    return versions;
  }

  private planSuites(suites: number[], minVersion: number, maxVersion: number): string {
    let list = '';
    for (const id of suites) {
      const name = this.policy.cipherSuites.get(id);
      if (name && (isTls13Suite(id) ? maxVersion === TLS_1_3 : minVersion < TLS_1_3)) {
        list = withName(list, name);
      } else {
        this.note(
          'cipherSuite',
          id,
          'advertised-only',
          'OpenSSL lacks this suite, or the context does not allow it',
        );
      }
    }
    return list;
  }

  private planExtensions(): void {
    this.omit(Extension.preSharedKey, 'It is sent only when this connection resumes a session');
    this.omit(Extension.cookie, 'It is sent only when the server asks for it');
    this.omit(Extension.earlyData, 'Node sends no early data');
    if (this.slot(Extension.pskModes)?.data.includes('\0', 1)) {
      this.note(
        'extension',
        Extension.pskModes,
        'advertised-only',
        'Resumption without a key exchange stays off',
      );
    }
    for (const slot of this.template.slots) {
      const { type } = slot;
      const unhonoured = type === 'GREASE' ? undefined : UNHONOURED.get(type);
      if (!unhonoured || type === 'GREASE') continue;
      if (!this.exact && unhonoured.omit) {
        this.omit(type, 'OpenSSL cannot follow it up, and servers would accept it');
      } else if (!this.exact && unhonoured.inert) {
        this.alter(slot, unhonoured.inert(slot.data));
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
    const names = this.policy.usable.group;
    const usable: number[] = [];
    for (const id of numbers(this.slot(Extension.supportedGroups)?.values)) {
      if (names.has(id)) {
        usable.push(id);
        continue;
      }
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
    const marker = MAX_KEY_SHARES > 1 ? '*' : '';
    let list = '';
    for (const id of shared) list = withName(list, marker + (names.get(id) as string));
    for (const id of usable)
      if (!shared.includes(id)) list = withName(list, names.get(id) as string);
    return list;
  }

  /** Returns the groups that OpenSSL is to make shares for. */
  private planKeyShares(usable: number[]): number[] {
    const wanted = this.slot(Extension.keyShare)?.values;
    const [fallback] = usable;
    if (!wanted || fallback === undefined) {
      throw invalidTemplate(
        'extensions',
        'offer TLS 1.3 without key_share, or without a group that this Node has',
      );
    }
    const shared: number[] = [];
    for (const id of numbers(wanted)) {
      if (usable.includes(id) && shared.length < MAX_KEY_SHARES) {
        shared.push(id);
        continue;
      }
      const decoy = this.exact && DECOY_SHARES[id] !== undefined;
      if (decoy) this.decoyShares.push(id);
      else this.dropValue(Extension.keyShare, id);
      const reason = usable.includes(id)
        ? `This Node makes at most ${MAX_KEY_SHARES} of them`
        : 'Its group is not usable';
      this.note('keyShare', id, decoy ? 'advertised-only' : 'omitted', reason);
    }
    if (shared.length > 0) return shared;
    const slot = this.slot(Extension.keyShare) as Slot;
    this.alter(slot, slot.data, [...(slot.values ?? NONE), fallback]);
    this.note(
      'keyShare',
      fallback,
      'altered',
      'It is added, because OpenSSL always makes one share',
    );
    return [fallback];
  }

  private planSchemes(): string {
    let list = '';
    for (const id of numbers(this.slot(Extension.signatureAlgorithms)?.values)) {
      const name = this.policy.usable.scheme.get(id);
      if (name) list = withName(list, name);
      else
        this.note(
          'signatureScheme',
          id,
          'advertised-only',
          'This Node lacks the scheme, or it is too weak',
        );
    }
    return list;
  }

  private planCompression(): number[] {
    const slot = this.slot(Extension.compressCertificate);
    if (!slot) return [];
    const isUsable = (id: number): boolean => this.policy.usable.compression.has(id);
    const usable: number[] = [];
    let lacksSome = false;
    for (let at = 1; at + 2 <= slot.data.length; at += 2) {
      const id = uint16At(slot.data, at);
      if (!isUsable(id)) lacksSome = true;
      else if (!usable.includes(id)) usable.push(id);
    }
    if (!lacksSome) return usable;
    if (!this.exact) this.alter(slot, withPrivateValues(slot.data, 1, isUsable));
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

  private planProtocols(): Latin1 {
    let list = '';
    for (const name of this.slot(Extension.alpn)?.protocols ?? NONE)
      if (name) list += vector(1, name);
    return list;
  }
}

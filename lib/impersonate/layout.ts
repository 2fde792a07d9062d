// What all hellos of a plan have in common, encoded once.
import { Extension } from '../hello/wire';
import type { Latin1 } from '../runtime/binding';
import { greaseValue } from './decoys';
import { entry, uint16, vector } from './latin1';
import type { Plan } from './plan';
import type { SpecValue } from './spec';
import type { Slot } from './template';

/** An encoding for each of the 16 GREASE values, made when it is first needed. */
class Greased {
  private readonly forms = new Array<Latin1 | undefined>(16).fill(undefined);

  constructor(private readonly encode: (grease: number) => Latin1) {}

  with(grease: number): Latin1 {
    return (this.forms[grease] ??= this.encode(grease));
  }
}

/** Fills in GREASE, with a different value at each of a list's places. */
function list(lengthSize: 1 | 2, values: readonly SpecValue[], grease: number): Latin1 {
  const items = values.map((value) => uint16(value === 'GREASE' ? greaseValue(grease++) : value));
  return vector(lengthSize, items.join(''));
}

/** Joined strings are trees until something reads them, and each hello would walk these again. */
const flat = (bytes: Latin1): Latin1 => Buffer.from(bytes, 'latin1').toString('latin1');

export class Part {
  readonly type: SpecValue;
  /** Whether a shuffle moves it. */
  readonly moves: boolean;
  /** The extension as the template has it. For GREASE, what follows the type. */
  readonly encoded: Latin1;
  readonly lists: Greased | undefined;

  constructor(readonly slot: Slot) {
    const { type, values, protocols } = slot;
    this.type = type;
    this.moves = type !== 'GREASE' && type !== Extension.padding;
    let { data } = slot;
    if (protocols) data = vector(2, protocols.map((name) => vector(1, name)).join(''));
    if (type === Extension.renegotiationInfo) data = '\0';
    this.encoded = flat(type === 'GREASE' ? vector(2, data) : entry(type, data));
    if (!values || type === 'GREASE' || type === Extension.keyShare) return;
    const lengthSize = type === Extension.supportedVersions ? 1 : 2;
    this.lists = new Greased((grease) => flat(entry(type, list(lengthSize, values, grease))));
  }
}

export class Layout {
  readonly parts: readonly Part[];
  readonly version: Latin1;
  readonly suitesAndCompression: Greased;
  /** Without psk_key_exchange_modes, a server must refuse a pre-shared key. */
  readonly mayResume: boolean;
  readonly hasAlpn: boolean;

  constructor(readonly plan: Plan) {
    const { cipherSuites, compressionMethods } = plan.template;
    const compression = vector(1, String.fromCharCode(...compressionMethods));
    this.parts = plan.slots.map((slot) => new Part(slot));
    this.version = uint16(plan.legacyVersion);
    this.suitesAndCompression = new Greased((grease) =>
      flat(list(2, cipherSuites, grease) + compression),
    );
    this.mayResume = plan.has(Extension.pskModes);
    this.hasAlpn = plan.has(Extension.alpn);
  }
}

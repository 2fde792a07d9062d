import type { ChoiceKind } from '../../wire/choices';
import { EMPTY, Extension } from '../../wire/constants';
import type { HelloSpec, HelloSpecExtension, SpecValue } from '../spec/spec';

export interface UnsupportedFeature {
  kind: ChoiceKind;
  id: number;
  /**
   * `advertised-only` is on the wire as in the template, and fails if the server picks it.
   * `assumed` is a default for what a fingerprint string leaves open.
   */
  effect: 'omitted' | 'altered' | 'advertised-only' | 'assumed';
  reason: string;
}

export interface PlannedExtension extends Omit<HelloSpecExtension, 'data'> {
  data: Buffer;
  /** For ALPS: the protocols that it has settings for. It goes out only beside one of them. */
  onlyWith?: readonly string[];
  /** For ALPS: set if we can follow it up. */
  isFollowedUp?: boolean;
}

/** The code points of a list, each once and without GREASE. */
export function codePoints(values: readonly SpecValue[] = []): number[] {
  return [...new Set(values)].filter((value) => value !== 'GREASE');
}

/** Whether a shuffle moves it. Extensions that the template lacks go after the last such one. */
export const isMovable = ({ type }: PlannedExtension): boolean =>
  type !== 'GREASE' && type !== Extension.padding;

/** A plan's extensions while they are decided, and the record of how they differ from the spec. */
export class Draft {
  readonly unsupported: UnsupportedFeature[] = [];
  readonly extensions: PlannedExtension[];

  constructor(
    readonly spec: HelloSpec,
    readonly exact: boolean,
  ) {
    this.extensions = spec.extensions.map(({ type, data, values, protocols, padTo, ech }) => ({
      type,
      data: data ? Buffer.from(data, 'hex') : EMPTY,
      values,
      protocols,
      padTo,
      ech,
      onlyWith: undefined,
      isFollowedUp: false,
    }));
  }

  find(type: number): PlannedExtension | undefined {
    return this.extensions.find((each) => each.type === type);
  }

  has(type: number): boolean {
    return this.find(type) !== undefined;
  }

  note(
    kind: UnsupportedFeature['kind'],
    id: number,
    effect: UnsupportedFeature['effect'],
    reason: string,
  ): void {
    this.unsupported.push({ kind, id, effect, reason });
  }

  omit(type: number, reason: string): void {
    const index = this.extensions.findIndex((each) => each.type === type);
    if (index < 0) return;
    this.extensions.splice(index, 1);
    this.note('extension', type, 'omitted', reason);
  }

  /** The extension of this type, which is added if the spec lacks it. */
  obtain(type: number): PlannedExtension {
    const found = this.find(type);
    if (found) return found;
    const added = { type, data: EMPTY };
    this.extensions.splice(this.extensions.findLastIndex(isMovable) + 1, 0, added);
    return added;
  }

  dropValue(type: number, id: number): void {
    const extension = this.find(type);
    if (extension) extension.values = extension.values?.filter((value) => value !== id);
  }
}

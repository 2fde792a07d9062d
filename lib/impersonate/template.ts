// The form in which a hello's shape is worked on. A spec is its JSON form.
import { fromLatin1, type Latin1 } from '../runtime/binding';
import {
  invalidTemplate,
  MAX_LIST_LENGTH,
  MAX_PAYLOAD_BYTES,
  type HelloSpec,
  type HelloSpecExtension,
  type SpecValue,
} from './spec';

export interface Slot {
  readonly type: SpecValue;
  readonly data: Latin1;
  readonly values: readonly SpecValue[] | undefined;
  readonly protocols: readonly string[] | undefined;
  readonly padTo: number | undefined;
  readonly ech: HelloSpecExtension['ech'];
}

export interface Template {
  readonly legacyVersion: number;
  readonly sessionId: boolean;
  readonly cipherSuites: readonly SpecValue[];
  readonly compressionMethods: readonly number[];
  readonly shuffleExtensions: boolean;
  readonly slots: readonly Slot[];
}

const GREASE_VALUES = 16;

export function templateOfSpec(spec: HelloSpec): Template {
  return {
    legacyVersion: spec.legacyVersion ?? 0x303,
    sessionId: spec.sessionId ?? true,
    cipherSuites: spec.cipherSuites,
    compressionMethods: spec.compressionMethods ?? [0],
    shuffleExtensions: spec.shuffleExtensions ?? false,
    slots: spec.extensions.map(({ type, data = '', values, protocols, padTo, ech }) => ({
      type,
      data: Buffer.from(data, 'hex').toString('latin1'),
      values,
      protocols,
      padTo,
      ech,
    })),
  };
}

export function specOfTemplate(template: Template): HelloSpec {
  return {
    version: 1,
    legacyVersion: template.legacyVersion,
    sessionId: template.sessionId,
    cipherSuites: [...template.cipherSuites],
    compressionMethods: [...template.compressionMethods],
    ...(template.shuffleExtensions && { shuffleExtensions: true }),
    extensions: template.slots.map(({ type, data, values, protocols, padTo, ech }) => ({
      type,
      ...(data && { data: fromLatin1(data).toString('hex') }),
      ...(values && { values: [...values] }),
      ...(protocols && { protocols: [...protocols] }),
      ...(padTo !== undefined && { padTo }),
      ...(ech && { ech }),
    })),
  };
}

function sizeOf({ data, values, protocols, ech }: Slot): number {
  let bytes = 4 + data.length;
  if (values) bytes += 2 * values.length;
  if (protocols?.length) bytes += protocols.reduce((sum, name) => sum + 1 + name.length, -1);
  if (ech) bytes += Math.max(...ech.payloadLengths);
  return bytes;
}

/** What a template must keep to as a whole. One from a parsed hello needs no other check. */
export function checkLimits(template: Template): Template {
  const { cipherSuites, slots } = template;
  let longest = Math.max(cipherSuites.length, slots.length);
  for (const { values } of slots) if (values) longest = Math.max(longest, values.length);
  if (longest > MAX_LIST_LENGTH) {
    throw invalidTemplate('lists', `may have ${MAX_LIST_LENGTH} items each`);
  }
  const seen: SpecValue[] = [];
  let greased = 0;
  let bytes = 0;
  for (const slot of slots) {
    const { type } = slot;
    if (type === 'GREASE' ? ++greased > GREASE_VALUES : seen.includes(type)) {
      throw invalidTemplate(`extensions[${seen.length}].type`, 'repeats an earlier type');
    }
    seen.push(type);
    bytes += sizeOf(slot);
  }
  if (bytes > MAX_PAYLOAD_BYTES) {
    throw invalidTemplate(
      'extensions',
      `take ${bytes} bytes, and the limit is ${MAX_PAYLOAD_BYTES}`,
    );
  }
  return template;
}

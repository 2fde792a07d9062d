import { invalidTemplate, MAX_LIST_LENGTH } from './fields';
import { MAX_PAYLOAD_BYTES, type HelloSpec, type HelloSpecExtension, type SpecValue } from './spec';

const GREASE_VALUES = 16;

function sizeOf({ data = '', values, protocols, ech }: HelloSpecExtension): number {
  let bytes = 4 + data.length / 2;
  if (values) bytes += 2 * values.length;
  if (protocols?.length) bytes += protocols.reduce((sum, name) => sum + 1 + name.length, -1);
  if (ech) bytes += Math.max(...ech.payloadLengths);
  return bytes;
}

/** What a spec must keep to as a whole. One from a parsed hello needs no other check. */
export function checkLimits(spec: HelloSpec): HelloSpec {
  const { cipherSuites, extensions } = spec;
  const isTooLong = (list: readonly unknown[] = []): boolean => list.length > MAX_LIST_LENGTH;
  if (
    isTooLong(cipherSuites) ||
    isTooLong(extensions) ||
    extensions.some(({ values }) => isTooLong(values))
  ) {
    throw invalidTemplate('lists', `may have ${MAX_LIST_LENGTH} items each`);
  }
  const seen = new Set<SpecValue>();
  let greased = 0;
  for (const [index, { type }] of extensions.entries()) {
    if (type === 'GREASE' ? ++greased > GREASE_VALUES : seen.has(type)) {
      throw invalidTemplate(`extensions[${index}].type`, 'repeats an earlier type');
    }
    seen.add(type);
  }
  const bytes = extensions.reduce((sum, extension) => sum + sizeOf(extension), 0);
  if (bytes <= MAX_PAYLOAD_BYTES) return spec;
  throw invalidTemplate('extensions', `take ${bytes} bytes, and the limit is ${MAX_PAYLOAD_BYTES}`);
}

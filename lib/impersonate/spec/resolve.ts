import { types } from 'node:util';
import { isObject, wrongType } from '../../base/validate';
import { parseClientHello, ParsedHello, type ClientHello } from '../../wire/client-hello';
import { specOfHello } from './from-hello';
import { specOfStrings, stringsIn, type Assume, type FingerprintStrings } from './from-strings';
import { profileNamed } from './profiles';
import { readSpec, type HelloSpec } from './spec';

/** A profile's name, a parsed hello, a hello's bytes, a spec, or JA3, raw JA4 and Akamai strings. */
export type HelloTemplate = string | ClientHello | Uint8Array | HelloSpec | FingerprintStrings;

const hasStrings = (template: object): boolean =>
  !('version' in template) && ['ja3', 'ja4Raw', 'akamai'].some((name) => name in template);

/** A profile's spec is shared, and must not be changed. */
export function specOf(template: unknown, name: string, assume: Assume = () => {}): HelloSpec {
  if (typeof template === 'string') {
    const strings = stringsIn(template);
    return strings ? specOfStrings(strings, assume) : profileNamed(template);
  }
  if (template instanceof ParsedHello) return specOfHello(template);
  if (!isObject(template)) throw wrongType(name, "a profile's name, a hello or a spec", template);
  const bytes = types.isUint8Array(template) ? template : template.raw;
  if (types.isUint8Array(bytes)) return specOfHello(parseClientHello(bytes));
  return hasStrings(template) ? specOfStrings(template, assume) : readSpec(template);
}

/** A template as JSON that can be stored, edited and given to `impersonate`. */
export function toHelloSpec(hello: HelloTemplate): HelloSpec {
  if (typeof hello === 'string') return readSpec({ ...specOf(hello, 'hello') });
  const isTemplate =
    types.isUint8Array(hello) ||
    (isObject(hello) && ('raw' in hello || 'version' in hello || hasStrings(hello)));
  if (!isTemplate)
    throw wrongType('hello', "a profile's name, a ClientHello, its bytes or a spec", hello);
  return specOf(hello, 'hello');
}

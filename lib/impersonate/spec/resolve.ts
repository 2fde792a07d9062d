import { types } from 'node:util';
import { codedError } from '../../base/errors';
import { isObject, wrongType } from '../../base/validate';
import { parseClientHello, ParsedHello, type ClientHello } from '../../wire/client-hello';
import { specOfHello } from './from-hello';
import chrome156 from './profiles/chrome-156.json';
import firefox153 from './profiles/firefox-153.json';
import safari26 from './profiles/safari-26.json';
import { readSpec, type HelloSpec } from './spec';

/** A profile's name, a parsed hello, a hello's bytes, or a spec. */
export type HelloTemplate = string | ClientHello | Uint8Array | HelloSpec;

/** A versioned name never changes its meaning. An alias follows the newest. */
const PROFILES = new Map<string, object>([
  ['chrome', chrome156],
  ['firefox', firefox153],
  ['safari', safari26],
  ['chrome-156', chrome156],
  ['firefox-153', firefox153],
  ['safari-26', safari26],
]);

/** The names that `impersonate` takes. */
export function listProfiles(): string[] {
  return [...PROFILES.keys()];
}

function profileNamed(name: string): HelloSpec {
  const spec = PROFILES.get(name);
  if (spec) return spec as HelloSpec;
  throw codedError(
    'UNKNOWN_PROFILE',
    `No such profile. The profiles are: ${listProfiles().join(', ')}`,
  );
}

/** A profile's spec is shared, and must not be changed. */
export function specOf(template: unknown, name: string): HelloSpec {
  if (typeof template === 'string') return profileNamed(template);
  if (template instanceof ParsedHello) return specOfHello(template);
  if (!isObject(template)) throw wrongType(name, "a profile's name, a hello or a spec", template);
  const bytes = types.isUint8Array(template) ? template : template.raw;
  if (types.isUint8Array(bytes)) return specOfHello(parseClientHello(bytes));
  return readSpec(template);
}

/** A template as JSON that can be stored, edited and given to `impersonate`. */
export function toHelloSpec(hello: HelloTemplate): HelloSpec {
  if (typeof hello === 'string') return readSpec({ ...profileNamed(hello) });
  const isTemplate =
    types.isUint8Array(hello) || (isObject(hello) && ('raw' in hello || 'version' in hello));
  if (!isTemplate)
    throw wrongType('hello', "a profile's name, a ClientHello, its bytes or a spec", hello);
  return specOf(hello, 'hello');
}

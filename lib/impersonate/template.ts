import { types } from 'node:util';
import type { ClientHello } from '../hello/client-hello';
import { codedError } from '../runtime/errors';
import { isObject, wrongType } from '../runtime/validate';
import chrome156 from './profiles/chrome-156.json';
import firefox153 from './profiles/firefox-153.json';
import safari26 from './profiles/safari-26.json';
import { checkLimits, readSpec, type HelloSpec } from './spec';
import { toHelloSpec } from './to-spec';

/** A profile's name, a parsed hello, a hello's bytes, or a spec. */
export type HelloTemplate = string | ClientHello | Uint8Array | HelloSpec;

/** A versioned name never changes its meaning. An alias follows the newest. */
const PROFILES = new Map<string, Record<string, unknown>>([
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

export function resolveTemplate(template: unknown): HelloSpec {
  if (typeof template === 'string') {
    const profile = PROFILES.get(template);
    if (profile) return readSpec(profile);
    throw codedError(
      'UNKNOWN_PROFILE',
      `No such profile. The profiles are: ${listProfiles().join(', ')}`,
    );
  }
  if (!isObject(template))
    throw wrongType('template', "a profile's name, a hello or a spec", template);
  if (!types.isUint8Array(template) && !types.isUint8Array(template.raw)) return readSpec(template);
  return checkLimits(toHelloSpec(template as unknown as Uint8Array));
}

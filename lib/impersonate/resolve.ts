import { types } from 'node:util';
import { codedError } from '../base/errors';
import { isObject, wrongType } from '../base/validate';
import type { ClientHello } from '../hello/client-hello';
import { templateOfHello } from './from-hello';
import chrome156 from './profiles/chrome-156.json';
import firefox153 from './profiles/firefox-153.json';
import safari26 from './profiles/safari-26.json';
import { readSpec, type HelloSpec } from './spec';
import { checkLimits, templateOfSpec, type Template } from './template';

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

const profilesRead = new Map<string, Template>();

const readTemplate = (spec: Record<string, unknown>): Template =>
  checkLimits(templateOfSpec(readSpec(spec)));

function readProfile(name: string): Template {
  const spec = PROFILES.get(name);
  if (!spec) {
    throw codedError(
      'UNKNOWN_PROFILE',
      `No such profile. The profiles are: ${listProfiles().join(', ')}`,
    );
  }
  const template = readTemplate(spec);
  profilesRead.set(name, template);
  return template;
}

export function resolveTemplate(template: unknown): Template {
  if (typeof template === 'string') return profilesRead.get(template) ?? readProfile(template);
  if (!isObject(template))
    throw wrongType('template', "a profile's name, a hello or a spec", template);
  if (!types.isUint8Array(template) && !types.isUint8Array(template.raw))
    return readTemplate(template);
  return checkLimits(templateOfHello(template as unknown as Uint8Array));
}

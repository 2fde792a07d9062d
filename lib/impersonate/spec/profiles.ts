import { codedError } from '../../base/errors';
import chrome156 from './profiles/chrome-156.json';
import curl788 from './profiles/curl-7.88.json';
import firefox153 from './profiles/firefox-153.json';
import go119 from './profiles/go-1.19.json';
import java17 from './profiles/java-17.json';
import okhttp313 from './profiles/okhttp-3.13.json';
import safari26 from './profiles/safari-26.json';
import type { HelloSpec } from './spec';

/** A versioned name never changes its hello. An alias follows the newest. These must not be changed. */
export const PROFILES = new Map<string, object>([
  ['chrome', chrome156],
  ['firefox', firefox153],
  ['safari', safari26],
  ['chrome-156', chrome156],
  ['firefox-153', firefox153],
  ['safari-26', safari26],
  ['curl-7.88', curl788],
  ['go-1.19', go119],
  ['java-17', java17],
  ['okhttp-3.13', okhttp313],
]) as ReadonlyMap<string, HelloSpec>;

/** The names that `impersonate` takes. */
export function listProfiles(): string[] {
  return [...PROFILES.keys()];
}

const HASHED = /^([0-9a-f]{32}|t\w{9}_[0-9a-f]{12}_[0-9a-f]{12})$/i;

export function profileNamed(name: string): HelloSpec {
  const spec = PROFILES.get(name);
  if (spec) return spec;
  throw codedError(
    'UNKNOWN_PROFILE',
    HASHED.test(name)
      ? 'A hash cannot be turned back into a hello. Give the JA3 string, or the raw JA4'
      : `No such profile. The profiles are: ${listProfiles().join(', ')}`,
  );
}

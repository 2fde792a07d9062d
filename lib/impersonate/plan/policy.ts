import * as tls from 'node:tls';
import { inspectContext } from '../../context/configure';
import { VERSION_IDS } from '../../wire/constants';
import { usableAt, type UsableAlgorithms } from './algorithms';

/** What the user's options allow. A template can only narrow it. */
export interface Policy extends UsableAlgorithms {
  securityLevel: number;
  minVersion: number;
  maxVersion: number;
  /** OpenSSL's names, by code point. */
  cipherSuites: ReadonlyMap<number, string>;
}

// A proxy makes a context for each client, with the same options, and asking OpenSSL is slow.
let last: { key: unknown[]; policy: Policy } | undefined;

export function policyOf(options: tls.SecureContextOptions): Policy {
  const { ciphers, minVersion, maxVersion, secureProtocol, secureOptions } = options;
  const key = [
    ciphers,
    minVersion,
    maxVersion,
    secureProtocol,
    secureOptions,
    tls.DEFAULT_CIPHERS,
    tls.DEFAULT_MIN_VERSION,
    tls.DEFAULT_MAX_VERSION,
  ];
  if (last?.key.every((value, index) => value === key[index])) return last.policy;
  const state = inspectContext(
    tls.createSecureContext({ ciphers, minVersion, maxVersion, secureProtocol, secureOptions }),
  );
  const policy = {
    securityLevel: state.securityLevel,
    minVersion: VERSION_IDS[state.minVersion ?? 'TLSv1'],
    maxVersion: VERSION_IDS[state.maxVersion ?? 'TLSv1.3'],
    cipherSuites: new Map(state.cipherSuites.map(({ id, name }) => [id, name])),
    ...usableAt(state.securityLevel),
  };
  last = { key, policy };
  return policy;
}

import type { X509Certificate } from 'node:crypto';
import * as tls from 'node:tls';
import { types } from 'node:util';
import { codedError } from '../../base/errors';
import { checkFields } from '../../base/options';
import { decodeText } from '../../base/text';
import { checkBoolean } from '../../base/validate';
import { warnOnce } from '../../base/warnings';
import { native, type StoreHandle } from '../native';
import { splitRevocationList } from '../read/crl-entries';
import {
  toCertificateList,
  toRevocationLists,
  type CertificateInput,
  type OneOrMany,
} from '../read/inputs';
import type { RevocationList } from '../read/objects';

export interface TrustStoreOptions {
  roots?: OneOrMany<CertificateInput>;
  intermediates?: OneOrMany<CertificateInput>;
  /** If given, every certificate of a chain needs a current CRL. */
  crls?: OneOrMany<RevocationList | string | Uint8Array>;
  /** Trusts Node's bundled roots too. The default is true if no other roots are named. */
  nodeRoots?: boolean;
  /** Trusts the operating system's roots too. It needs Node 22.15. */
  systemRoots?: boolean;
}

/** Roots, intermediates and CRLs that are read once, for many verifications. It never changes. */
export interface TrustStore {
  readonly rootCount: number;
}

/** Reading drops OpenSSL's trust settings, which may say that a root is not to be trusted. */
export function toRoots(input: unknown, name: string): X509Certificate[] {
  for (const each of [input].flat()) {
    const text = types.isUint8Array(each) ? decodeText(Buffer.from(each)) : each;
    if (typeof text === 'string' && text.includes('BEGIN X509 CRL'))
      warnOnce('IGNORED_OPTION', `A CRL among ${name} is not checked. Give it as a CRL too`);
    if (typeof text === 'string' && text.includes('BEGIN TRUSTED CERTIFICATE')) {
      throw codedError(
        'INVALID_ARG_VALUE',
        `${name} has trust settings (TRUSTED CERTIFICATE), which would be lost. Give plain certificates`,
      );
    }
  }
  return toCertificateList(input, name);
}

function systemRoots(): string[] {
  const { getCACertificates } = tls as { getCACertificates?: (type: 'system') => string[] };
  if (!getCACertificates)
    throw codedError(
      'UNSUPPORTED',
      "This Node does not expose the system's roots. Node 22.15 and later do",
    );
  return getCACertificates('system');
}

/** Node's own lists are plain PEM, which needs no second parse. */
const derOf = (pem: string): Buffer => Buffer.from(pem.replace(/-----.*?-----/g, ''), 'base64');

export class Store implements TrustStore {
  readonly rootCount: number;
  readonly checksCrls: boolean;
  readonly handle: StoreHandle;

  constructor(options: TrustStoreOptions) {
    const hasSystem = checkBoolean(options.systemRoots ?? false, 'systemRoots');
    const hasNode = checkBoolean(
      options.nodeRoots ?? (options.roots === undefined && !hasSystem),
      'nodeRoots',
    );
    const roots = [
      ...toRoots(options.roots, 'roots').map(({ raw }) => raw),
      ...[...(hasNode ? tls.rootCertificates : []), ...(hasSystem ? systemRoots() : [])].map(derOf),
    ];
    this.rootCount = roots.length;
    this.checksCrls = options.crls !== undefined;
    this.handle = native().makeStore(
      roots,
      toCertificateList(options.intermediates, 'intermediates').map(({ raw }) => raw),
      toRevocationLists(options.crls, 'crls').map(({ raw }) => ({
        raw,
        shell: splitRevocationList(raw).shell,
      })),
    );
  }
}

export function createTrustStore(options: TrustStoreOptions = {}): TrustStore {
  checkFields(options, 'options', ['roots', 'intermediates', 'crls', 'nodeRoots', 'systemRoots']);
  return new Store(options);
}

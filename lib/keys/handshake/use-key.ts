import { createPublicKey, KeyObject, type X509Certificate } from 'node:crypto';
import { toCertificates, type Certificates } from '../../base/certificates';
import { codedError, messageOf } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkBoolean, wrongType } from '../../base/validate';
import type { Connection } from '../../connection/connection';
import type { ContextFeature, ContextState } from '../../connection/context-state';
import { applyToTarget, type Target } from '../../connection/target';
import { binding } from '../../runtime/binding';
import { capabilities } from '../../runtime/capabilities';
import { hasCertificate, setCertificates, type NativeContext } from '../../runtime/contexts';
import { isSameKey, keyKind } from '../kinds';
import { SigningKey } from '../private-key';
import { importKeyObject, nativeSigner } from '../sources/native-key';
import type { PrivateKey } from '../types';
import { handshakeBinding, offerKeys, type InstalledKey } from './signing';

export interface UsePrivateKeyOptions {
  /** The key's certificate, then any intermediates. */
  cert: Certificates;
  /** Signs on another thread, so that a slow key does not stall the event loop. Keys of `loadPkcs11` do by default. */
  offload?: boolean;
}

let lastKeyId = 0;

class ContextKeys implements ContextFeature {
  readonly api = 'usePrivateKey';
  /** OpenSSL holds one key of each type. Null stands for one that it signs with by itself. */
  readonly byType = new Map<string, InstalledKey | null>();

  constructor(private readonly context: ContextState) {}

  get active(): boolean {
    return this.byType.size > 0;
  }

  attach(connection: Connection): void {
    offerKeys(
      connection,
      [...this.byType.values()].filter((each) => each !== null),
    );
  }

  attachThroughSni(connection: Connection): void {
    if (this.byType.size > 1)
      handshakeBinding().selectCertificate(connection.id, this.context.native);
    // Node may have a compressed form of a certificate that we have replaced since.
    binding().sendCertificateUncompressed(connection.id, 'always');
    this.attach(connection);
  }
}

function install(key: SigningKey, offload: boolean | undefined): InstalledKey {
  const { sign, signSync, schemes, prefersOffload = false } = key.signerFor();
  if (offload && !sign) {
    throw codedError(
      'INVALID_ARG_VALUE',
      'signSync cannot be offloaded: give the key sign instead',
    );
  }
  const asynchronous = (offload ?? (prefersOffload && capabilities().asyncSigning)) || !signSync;
  if (asynchronous && !capabilities().asyncSigning) {
    throw codedError(
      'UNSUPPORTED',
      "This Node's OpenSSL cannot pause a handshake. Builds for glibc, macOS and Windows can",
    );
  }
  return { id: ++lastKeyId, key, asynchronous, schemes };
}

function useCertificates(context: NativeContext, certificates: X509Certificate[]): void {
  try {
    setCertificates(context, certificates.map(String).join(''));
  } catch (cause) {
    throw codedError('INVALID_ARG_VALUE', `cert was refused: ${messageOf(cause)}`, { cause });
  }
}

/** Makes `key` and its certificate the identity of a server, a client or an SNI context. */
export function usePrivateKey(
  target: Target,
  key: PrivateKey | KeyObject,
  options: UsePrivateKeyOptions,
): void {
  const isKeyObject = key instanceof KeyObject;
  if (isKeyObject ? key.type !== 'private' : !(key instanceof SigningKey)) {
    throw wrongType('key', 'a PrivateKey or a private KeyObject', key);
  }
  checkOptions(options, 'usePrivateKey', ['cert', 'offload']);
  const offload = options.offload ?? undefined;
  if (offload !== undefined) checkBoolean(offload, 'offload');
  const certificates = toCertificates(options.cert, 'cert');
  const [leaf, ...intermediates] = certificates;
  const publicKey = isKeyObject ? createPublicKey(key) : key.publicKey;
  if (!leaf || !isSameKey(leaf.publicKey, publicKey)) {
    throw codedError('KEY_MISMATCH', 'The key does not belong to the first certificate in cert');
  }

  const type = keyKind(leaf.publicKey);
  if (type === 'rsa' && keyKind(publicKey) !== type)
    throw codedError('KEY_MISMATCH', 'An RSA-PSS key needs an RSA-PSS certificate');

  const chain = { leaf: leaf.raw, intermediates: intermediates.map(({ raw }) => raw) };
  const native = handshakeBinding();
  let installed: InstalledKey | null = null;
  let useKey: (context: NativeContext) => void;
  if (isKeyObject && !offload && keyKind(publicKey) === type) {
    const handle = importKeyObject(key);
    useKey = (context) => native.useNativeKey(context, chain, handle);
  } else {
    const signing = isKeyObject
      ? new SigningKey(publicKey, nativeSigner(importKeyObject(key)))
      : (key as SigningKey);
    const { id, asynchronous, schemes } = (installed = install(signing, offload));
    const { hashAlgorithm } = leaf.publicKey.asymmetricKeyDetails ?? {};
    const settings = {
      id,
      asynchronous,
      digests: hashAlgorithm ? [hashAlgorithm] : (schemes?.digests() ?? []),
      lacksPss: schemes?.lacksPss ?? false,
    };
    useKey = (context) => native.useCallbackKey(context, chain, settings);
  }

  let first = true;
  const apply = (context: ContextState): void => {
    const keys = context.feature(ContextKeys);
    // setSecureContext({ key, cert }) asks for another identity, and gets it.
    if (!first && !keys.active && hasCertificate(context.native)) return;
    first = false;
    useCertificates(context.native, certificates);
    useKey(context.native);
    keys.byType.set(type, installed);
  };
  applyToTarget(target, apply, `${type} key`);
}

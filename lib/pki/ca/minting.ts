import type { KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { createSecureContext, type SecureContext } from 'node:tls';
import { codedError } from '../../base/errors';
import { checkFunction, checkInteger } from '../../base/validate';
import type { Connection } from '../../connection/connection';
import { ContextState, type ContextFeature } from '../../connection/context-state';
import type { KeyType } from '../../keys/key-types';
import { native as keys, type KeyHandle } from '../../keys/native';
import { importKeyObject } from '../../keys/sources/native-key';
import { nativeContextOf } from '../../runtime/contexts';
import { toHostName } from '../general-names';
import { MAX_COMMON_NAME } from '../names';
import { native, type StoreHandle } from '../native';
import { DAY, encodeCertificate, type CertificateOptions } from '../write/certificate';
import { checkKeyType, generateKey } from './keys';

export interface SniOptions {
  /** How many hosts to keep. The least recently used goes first. The default is 1,000. */
  cacheSize?: number;
  /** Which hosts to mint for. The default is all. */
  allow?: (host: string) => boolean;
  /** Of the one key that all hosts share. The default is `p256`. */
  keyType?: KeyType;
}

export type SniCallback = (
  servername: string,
  callback: (error: Error | null, context?: SecureContext) => void,
) => void;

const LIFETIME_DAYS = 30;
/** Minted again halfway through. */
const REUSE_MILLISECONDS = (LIFETIME_DAYS * DAY) / 2;

/** Node verifies clients by the selected context's store. The server's `ca` and `crl` must hold. */
class ServersOwnTrust implements ContextFeature {
  readonly api = 'sniCallback';
  readonly active = true;

  constructor(private readonly minted: ContextState) {}

  lendTo({ node }: Connection): () => void {
    const use = (store: StoreHandle): void => {
      native().shareStore(this.minted.native, store);
      native().closeStore(store);
    };
    const own = native().holdStore(this.minted.native);
    use(native().holdStore(node.context));
    return () => use(own);
  }
}

export class Minter {
  /** Promises, so that simultaneous requests for one host share one signature. */
  private readonly cache = new Map<string, { context: Promise<SecureContext>; until: number }>();
  private readonly cacheSize: number;
  private key: Promise<{ publicKey: KeyObject; handle: KeyHandle }> | undefined;

  constructor(
    private readonly issuing: Pick<CertificateOptions, 'issuer' | 'signingKey'>,
    private readonly intermediates: Buffer[],
    private readonly options: SniOptions,
    /** Sees each new certificate. */
    private readonly onMinted: (leaf: Buffer) => void,
  ) {
    checkKeyType(options.keyType);
    if (options.allow !== undefined) checkFunction(options.allow, 'allow');
    this.cacheSize = checkInteger(options.cacheSize ?? 1000, 'cacheSize', 1, 1_000_000);
  }

  readonly callback: SniCallback = (servername, callback) => {
    // Off the promise, so that a throw in Node's callback is not taken for ours.
    this.contextFor(servername).then(
      (context) => process.nextTick(callback, null, context),
      (error: unknown) => process.nextTick(callback, error),
    );
  };

  private async contextFor(servername: string): Promise<SecureContext> {
    const host = isIP(servername) ? servername : toHostName(servername);
    if (!host || (this.options.allow && this.options.allow(host) !== true)) {
      throw codedError(
        'HOST_REFUSED',
        host ? `No certificate is minted for ${host}` : 'The server name is not a host name',
      );
    }
    const cached = this.cache.get(host);
    const entry =
      cached && cached.until > Date.now()
        ? cached
        : { context: this.mint(host), until: Date.now() + REUSE_MILLISECONDS };
    // A Map keeps its order of insertion, so the first key is the least recently used.
    this.cache.delete(host);
    this.cache.set(host, entry);
    if (this.cache.size > this.cacheSize)
      this.cache.delete(this.cache.keys().next().value as string);
    try {
      return await entry.context;
    } catch (error) {
      if (this.cache.get(host) === entry) this.cache.delete(host);
      throw error;
    }
  }

  private async mint(host: string): Promise<SecureContext> {
    const { publicKey, handle } = await (this.key ??= generateKey(this.options.keyType).then(
      (key) => ({ publicKey: key, handle: importKeyObject(key) }),
    ));
    const subject = host.length <= MAX_COMMON_NAME ? { commonName: host } : {};
    const leaf = await encodeCertificate({
      ...this.issuing,
      subject,
      publicKey,
      altNames: [host],
      extendedKeyUsage: ['serverAuth'],
      days: LIFETIME_DAYS,
    });
    // Node's own options would parse the key again for each host.
    const secureContext = createSecureContext({ ca: [] });
    const context = nativeContextOf(secureContext);
    this.onMinted(leaf);
    keys().useNativeKey(context, { leaf, intermediates: this.intermediates }, handle);
    ContextState.of(context).feature(ServersOwnTrust);
    return secureContext;
  }
}

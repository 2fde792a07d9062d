import { createPublicKey, type KeyObject } from 'node:crypto';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkString } from '../../base/validate';
import { native, type KeyHandle, type LoadedKey, type NativeSignRequest } from '../native';
import { SigningKey, type Signer } from '../private-key';
import type { LoadKeyOptions, SignRequest } from '../types';

type Schedule = (work: () => Promise<Buffer>) => Promise<Buffer>;

export function publicKeyFromDer(key: Buffer): KeyObject {
  return createPublicKey({ key, format: 'der', type: 'spki' });
}

export function pinOf(options: LoadKeyOptions): string | undefined {
  checkOptions(options, 'loadPrivateKey', ['pin']);
  return options.pin === undefined ? undefined : checkString(options.pin, 'pin');
}

export function importKeyObject(key: KeyObject): KeyHandle {
  const der = key.export({ format: 'der', type: 'pkcs8' });
  try {
    return native().importKey(der);
  } finally {
    der.fill(0);
  }
}

export function nativeSigner(handle: KeyHandle, schedule: Schedule = (work) => work()): Signer {
  let closed = false;
  const toNative = (request: SignRequest): NativeSignRequest => {
    if (closed) throw codedError('CLOSED', 'The key is closed');
    const { data, hash, padding, saltLength = -1 } = request;
    return { data, digest: hash ?? '', pss: padding === 'pss', saltLength };
  };
  return {
    isNative: true,
    signSync: (request) => native().signNow(handle, toNative(request)),
    sign: (request) =>
      schedule(async () => {
        // A client that left while it waited its turn must not cost a signature.
        if (request.socket?.destroyed) throw codedError('CLOSED', 'The socket is closed');
        return native().signOnThreadPool(handle, toNative(request));
      }),
    close() {
      closed = true;
      native().closeKey(handle);
    },
  };
}

/** The keys of one engine, provider or module, which close with it. */
export class KeyRing {
  private readonly keys = new Set<WeakRef<SigningKey>>();
  private readonly forget = new FinalizationRegistry<WeakRef<SigningKey>>((reference) =>
    this.keys.delete(reference),
  );
  private closed = false;

  constructor(
    private readonly owner: 'engine' | 'provider' | 'module',
    private readonly schedule?: Schedule,
  ) {}

  checkOpen(): void {
    if (this.closed) throw codedError('CLOSED', `The ${this.owner} is closed`);
  }

  add({ handle, publicKey }: LoadedKey): SigningKey {
    return this.keep(
      new SigningKey(publicKeyFromDer(publicKey), nativeSigner(handle, this.schedule)),
    );
  }

  keep(key: SigningKey): SigningKey {
    const reference = new WeakRef(key);
    this.keys.add(reference);
    this.forget.register(key, reference);
    return key;
  }

  close(): void {
    this.closed = true;
    for (const reference of this.keys) reference.deref()?.close();
    this.keys.clear();
  }
}

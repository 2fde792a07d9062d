// What a CA needs to know of each certificate, read without OpenSSL, which takes ten times as long.
import type { X509Certificate } from 'node:crypto';
import {
  certificateParts,
  Element,
  readExtensions,
  splitSpki,
  type CertificateParts,
} from '../../base/der-reader';
import { describeAddress } from '../general-names';
import { EXTENDED_KEY_USAGES, keyFor, OID } from '../oids';
import { toCertificate } from '../read/inputs';
import { damaged } from '../read/pem';

const COMMON_NAME = '2.5.4.3';
const EC_PUBLIC_KEY = '1.2.840.10045.2.1';
const PLAIN_PEM = /^-----BEGIN CERTIFICATE-----\n([A-Za-z\d+/=\n]+)-----END /;
/** E-mail address, host and URI. */
const TEXT_NAMES = [0x81, 0x82, 0x86];
const ADDRESS = 0x87;

export class IssuedCertificate {
  readonly raw: Buffer;
  readonly notBefore: Date;
  readonly notAfter: Date;
  #certificate: X509Certificate | undefined;

  constructor(
    readonly serialNumber: string,
    file: Buffer,
    private readonly place: string,
  ) {
    const [, base64] = PLAIN_PEM.exec(file.toString('latin1')) ?? [];
    this.raw = base64 ? Buffer.from(base64, 'base64') : toCertificate(file, place).raw;
    const [notBefore, notAfter] = this.read(({ validity }) =>
      validity.list(2).map((each) => each.date()),
    );
    if (!notBefore || !notAfter) throw damaged(place);
    [this.notBefore, this.notAfter] = [notBefore, notAfter];
  }

  get certificate(): X509Certificate {
    return (this.#certificate ??= toCertificate(this.raw, this.place));
  }

  /** The same for one key in any encoding: an EC point may be compressed, and RSA marked for PSS. */
  get keyBits(): Buffer {
    return this.read(({ spki }) => {
      const { algorithm, key } = splitSpki(spki.raw);
      if (algorithm.fields().next().oid() !== EC_PUBLIC_KEY) return key;
      return key.subarray(1, (key[0] ?? 0) < 4 ? undefined : (key.length + 1) / 2);
    });
  }

  /** The common name, then the alternative names. */
  get names(): string[] {
    return this.read(({ subject, extensions }) => {
      const attributes = subject
        .list()
        .flatMap((set) => set.list())
        .map((each) => each.list(2));
      const commonName = attributes.findLast(([type]) => type?.oid() === COMMON_NAME)?.[1]?.text();
      const others = itemsOf(extensions, OID.subjectAltName).flatMap((name) =>
        name.tag === ADDRESS
          ? describeAddress(name.content)
          : TEXT_NAMES.includes(name.tag)
            ? name.text()
            : [],
      );
      return [...new Set([commonName ?? [], others].flat())];
    });
  }

  get usage(): string[] {
    const oids = this.read(({ extensions }) =>
      itemsOf(extensions, OID.extendedKeyUsage).map((each) => each.oid()),
    );
    return oids.map((oid) => keyFor(EXTENDED_KEY_USAGES, oid) ?? oid);
  }

  private read<T>(pick: (parts: CertificateParts) => T): T {
    try {
      return pick(certificateParts(this.raw));
    } catch {
      throw damaged(this.place);
    }
  }
}

/** Empty if the extension is absent, or malformed, as one that was given raw may be. */
function itemsOf(extensions: Element | undefined, wanted: string): Element[] {
  try {
    return [
      ...(readExtensions(extensions)
        .find(({ oid }) => oid === wanted)
        ?.value.inner()
        .children() ?? []),
    ];
  } catch {
    return [];
  }
}

import type { KeyObject, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkBoolean, checkInteger, checkString, wrongType } from '../../base/validate';
import { native } from '../native';
import { OID } from '../oids';
import { PASSWORD_OPTIONS, passwordIn, type PasswordOptions } from '../password';
import { belongsTo } from '../read/chain-order';
import {
  toCertificateList,
  toPrivateKey,
  toRevocationLists,
  type CertificateInput,
  type KeyInput,
  type OneOrMany,
} from '../read/inputs';
import type { RevocationList } from '../read/objects';

export interface Pkcs12Options extends PasswordOptions {
  privateKey?: KeyInput;
  /** The key's certificate and its chain, in any order. */
  certificates?: OneOrMany<CertificateInput>;
  /** The key's alias in Java, and its name in Windows. Without a key, the first certificate's. */
  friendlyName?: string;
  /** As `readKeyMaterial` gives them. */
  aliases?: ReadonlyMap<X509Certificate | KeyObject, string>;
  /** 3DES and SHA-1 in place of AES-256 and SHA-256, for older Windows, macOS, Android and Java. */
  legacy?: boolean;
  /** The default is 100,000, or 2,048 with `legacy`. */
  iterations?: number;
}

export interface Pkcs7Options {
  certificates?: OneOrMany<CertificateInput>;
  crls?: OneOrMany<RevocationList | string | Uint8Array>;
}

/** A .p12 or .pfx file. Its password may be empty. Without a key, it is a trust store. */
export function createPkcs12(options: Pkcs12Options): Buffer {
  checkOptions(options, 'createPkcs12', [
    'privateKey',
    'certificates',
    ...PASSWORD_OPTIONS,
    'aliases',
    'friendlyName',
    'legacy',
    'iterations',
  ]);
  const password = checkString(passwordIn(options), 'password');
  const legacy = checkBoolean(options.legacy ?? false, 'legacy');
  const iterations = checkInteger(
    options.iterations ?? (legacy ? 2048 : 100_000),
    'iterations',
    1,
    3_000_000,
  );
  const key =
    options.privateKey === undefined ? undefined : toPrivateKey(options.privateKey, 'privateKey');
  const certificates = toCertificateList(options.certificates, 'certificates');
  const leaf = key && certificates.find((certificate) => belongsTo(certificate, key));
  if (!key && certificates.length === 0)
    throw codedError('INVALID_ARG_VALUE', 'Give privateKey or certificates');
  if (key && certificates.length > 0 && !leaf)
    throw codedError('KEY_MISMATCH', 'privateKey belongs to none of the certificates');
  const { aliases = new Map<unknown, string>() } = options;
  if (!types.isMap(aliases)) throw wrongType('aliases', 'a Map', aliases);
  const ordered = leaf ? [leaf, ...certificates.filter((each) => each !== leaf)] : certificates;
  const named = (alias: unknown): string | undefined =>
    alias === undefined ? undefined : checkString(alias, 'friendlyName');
  const friendlyName = named(
    options.friendlyName ?? (key && aliases.get(key)) ?? (ordered[0] && aliases.get(ordered[0])),
  );
  const entries = ordered.map((each, index) => {
    const alias = index === 0 ? friendlyName : named(aliases.get(each));
    // Beside a key, only an entry of its own is trusted, and not the key's chain.
    const trusted =
      !key ||
      (index > 0 &&
        alias !== undefined &&
        !ordered.some((other) => other !== each && other.checkIssued(each)));
    return { der: each.raw, alias, trusted };
  });
  const pkcs8 = key?.export({ format: 'der', type: 'pkcs8' });
  try {
    return native().createPkcs12({
      pkcs8,
      certificates: entries,
      hasLeaf: leaf !== undefined,
      password,
      friendlyName,
      legacy,
      iterations,
    });
  } finally {
    pkcs8?.fill(0);
  }
}

/** A .p7b file in DER: SignedData with certificates and CRLs, and no signer. */
export function createPkcs7(options: Pkcs7Options): Buffer {
  checkOptions(options, 'createPkcs7', ['certificates', 'crls']);
  const lists = [
    toCertificateList(options.certificates, 'certificates'),
    toRevocationLists(options.crls, 'crls'),
  ];
  if (lists.flat().length === 0) throw codedError('INVALID_ARG_VALUE', 'Give certificates or crls');
  const fields = lists.map(
    (list, number) =>
      list.length > 0 &&
      der.elementOf(
        0xa0 | number,
        list.map(({ raw }) => raw),
      ),
  );
  const signedData = der.sequence(
    der.integer(1),
    der.set(),
    der.sequence(der.oid(OID.pkcs7Data)),
    ...fields,
    der.set(),
  );
  return der.sequence(der.oid(OID.pkcs7SignedData), der.tagged(0, signedData));
}

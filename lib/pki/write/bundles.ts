import * as der from '../../base/der';
import { codedError } from '../../base/errors';
import { checkOptions } from '../../base/options';
import { checkBoolean, checkInteger, checkString } from '../../base/validate';
import { native } from '../native';
import { OID } from '../oids';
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

export interface Pkcs12Options {
  privateKey?: KeyInput;
  /** The key's certificate and its chain, in any order. */
  certificates?: OneOrMany<CertificateInput>;
  /** It may be empty. */
  password: string;
  /** The key's alias in Java, and its name in Windows. */
  friendlyName?: string;
  /** 3DES and SHA-1 in place of AES-256 and SHA-256, for older Windows, macOS, Android and Java. */
  legacy?: boolean;
  /** The default is 100,000, or 2,048 with `legacy`. */
  iterations?: number;
}

export interface Pkcs7Options {
  certificates?: OneOrMany<CertificateInput>;
  crls?: OneOrMany<RevocationList | string | Uint8Array>;
}

/** A .p12 or .pfx file. */
export function createPkcs12(options: Pkcs12Options): Buffer {
  checkOptions(options, 'createPkcs12', [
    'privateKey',
    'certificates',
    'password',
    'friendlyName',
    'legacy',
    'iterations',
  ]);
  const password = checkString(options.password, 'password');
  const legacy = checkBoolean(options.legacy ?? false, 'legacy');
  const iterations = checkInteger(
    options.iterations ?? (legacy ? 2048 : 100_000),
    'iterations',
    1,
    3_000_000,
  );
  const friendlyName =
    options.friendlyName === undefined
      ? undefined
      : checkString(options.friendlyName, 'friendlyName');
  const key =
    options.privateKey === undefined ? undefined : toPrivateKey(options.privateKey, 'privateKey');
  const certificates = toCertificateList(options.certificates, 'certificates');
  const leaf = key && certificates.find((certificate) => belongsTo(certificate, key));
  if (!key && certificates.length === 0)
    throw codedError('INVALID_ARG_VALUE', 'Give privateKey or certificates');
  if (key && certificates.length > 0 && !leaf)
    throw codedError('KEY_MISMATCH', 'privateKey belongs to none of the certificates');
  const chain = certificates.filter((certificate) => certificate !== leaf).map(({ raw }) => raw);
  const pkcs8 = key?.export({ format: 'der', type: 'pkcs8' });
  try {
    return native().createPkcs12({
      pkcs8,
      leaf: leaf?.raw,
      chain,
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

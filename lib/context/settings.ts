import { codedError } from '../base/errors';
import {
  checkBoolean,
  checkChoice,
  checkInteger,
  checkList,
  checkObject,
  checkString,
} from '../base/validate';
import { VERIFY_FLAGS, withImpliedFlags } from '../runtime/verification';

/** In the order of their numbers in RFC 8879, from 1. */
export const COMPRESSION_ALGORITHMS = ['zlib', 'brotli', 'zstd'] as const;

export type VerifyFlag = keyof typeof VERIFY_FLAGS;
export type CompressionAlgorithm = (typeof COMPRESSION_ALGORITHMS)[number];

export interface ContextSettings {
  /** OpenSSL's security level, 0 to 5. */
  securityLevel?: number;
  /** `SSL_OP_*` bits to set. */
  setOptions?: bigint | number;
  /** `SSL_OP_*` bits to clear, before any are set. */
  clearOptions?: bigint | number;
  /** How many session tickets a TLS 1.3 server sends. */
  numTickets?: number;
  /** Lets a server ask this TLS 1.3 client for its certificate after the handshake. */
  postHandshakeAuth?: boolean;
  /** Pads TLS 1.3 records to a multiple of this size. 0 turns it off. */
  recordPadding?: number;
  /** The largest record to send. A client also asks the server for it (RFC 6066). */
  maxFragmentLength?: 512 | 1024 | 2048 | 4096 | 16384;
  /** In order of preference. An empty list turns compression off. */
  certificateCompression?: readonly CompressionAlgorithm[];
  /** How many intermediates a peer's chain may have. */
  verifyDepth?: number;
  /** Replaces the context's flags. A number is a mask of `X509_V_FLAG_*`. */
  verifyFlags?: readonly VerifyFlag[] | number;
  /** `SSL_CONF` commands by their names in openssl.cnf, run in order. */
  commands?: Record<string, string | number>;
}

function checkBits(value: unknown, name: string): bigint {
  if (typeof value !== 'bigint')
    return BigInt(checkInteger(value, name, 0, Number.MAX_SAFE_INTEGER));
  if (value === BigInt.asUintN(64, value)) return value;
  throw codedError('OUT_OF_RANGE', `${name} must fit in 64 bits, without a sign`);
}

function checkNames<T extends string>(value: unknown, name: string, choices: readonly T[]): T[] {
  return [...new Set(checkList(value, name, (each, field) => checkChoice(each, field, choices)))];
}

export function checkCompression(value: unknown, name: string): number[] {
  return checkNames(value, name, COMPRESSION_ALGORITHMS).map(
    (each) => COMPRESSION_ALGORITHMS.indexOf(each) + 1,
  );
}

function checkCommands(value: unknown, name: string): [string, string][] {
  checkObject(value, name);
  return Object.entries(value as object).map(([command, argument]) => {
    if (command.toLowerCase() === 'verifymode') {
      throw codedError(
        'INVALID_ARG_VALUE',
        'Node overrides VerifyMode on each socket: use requestCert and rejectUnauthorized',
      );
    }
    const text: unknown = typeof argument === 'number' ? `${argument}` : argument;
    return [checkString(command, 'A command'), checkString(text, command)];
  });
}

/** Each setting's check, which also gives its value the form that the addon takes. */
const CHECKS = {
  securityLevel: (value, name) => checkInteger(value, name, 0, 5),
  setOptions: checkBits,
  clearOptions: checkBits,
  numTickets: (value, name) => checkInteger(value, name, 0, 255),
  postHandshakeAuth: checkBoolean,
  recordPadding: (value, name) => checkInteger(value, name, 0, 16384),
  maxFragmentLength: (value, name) => checkChoice(value, name, [512, 1024, 2048, 4096, 16384]),
  certificateCompression: checkCompression,
  verifyDepth: (value, name) => checkInteger(value, name, 0, 100),
  verifyFlags: (value, name) =>
    withImpliedFlags(
      typeof value === 'number'
        ? checkInteger(value, name, 0, 2 ** 31 - 1)
        : checkNames(value, name, Object.keys(VERIFY_FLAGS) as VerifyFlag[]).reduce(
            (all, flag) => all | VERIFY_FLAGS[flag],
            0,
          ),
    ),
  commands: checkCommands,
} satisfies Record<keyof ContextSettings, (value: unknown, name: string) => unknown>;

export type NativeSettings = { [Name in keyof typeof CHECKS]?: ReturnType<(typeof CHECKS)[Name]> };

export function toNativeSettings(settings: ContextSettings): NativeSettings {
  checkObject(settings, 'settings');
  const names = Object.keys(CHECKS) as (keyof typeof CHECKS)[];
  const given = Object.entries(settings).filter(([, value]) => value !== undefined);
  // A misspelt setting would otherwise leave a check off without a word.
  return Object.fromEntries(
    given.map(([name, value]) => [
      name,
      CHECKS[checkChoice(name, `The setting ${name}`, names)](value, name),
    ]),
  );
}

// Says what an input is when it is not one that can be read, and what to do about it.
import { codedError } from '../../base/errors';

/* eslint-disable no-control-regex -- These are magic numbers. */

/** Each pattern is tried on the start of the input, as Latin-1. */
const KINDS: [RegExp, string][] = [
  [/^\s*$/, 'is empty'],
  [
    /^\xce{4}/,
    'is a JCEKS key store. Convert it with: keytool -importkeystore -srcstoretype jceks -deststoretype pkcs12',
  ],
  [
    /^(0|\xef\xbf\xbd)\xef\xbf\xbd/,
    'is a binary file that was read as text, which destroys it. Read it as a Buffer, without an encoding such as UTF-8',
  ],
  [
    /^(\xef\xbb\xbf)?PuTTY-User-Key-File/,
    'is a PuTTY key. Convert it with: puttygen KEY.ppk -O private-openssh -o KEY',
  ],
  [
    /BEGIN PGP |^[\x94\x98\xc5\xc6].\x04|^[\x95\x99]..\x04/s,
    'is a PGP key or message, which has nothing to do with X.509. Use gpg',
  ],
  [/BEGIN SSH2 /, 'is an SSH2 key of RFC 4716. Convert it with: ssh-keygen -i -f KEY'],
  [
    /^(ssh|ecdsa|sk)-[\w-]+(-cert-v01)?@openssh.com /,
    'is an SSH certificate or a security key, which X.509 has no use for',
  ],
  [/^(PK\x03\x04|\x1f\x8b)/, 'is an archive. Unpack it first'],
  [/^\s*<(!doctype|html)/i, 'is a web page, as a failed download leaves. Download the file again'],
  [
    /^(\xef\xbb\xbf)?\s*\{\s*"/,
    'is JSON with a syntax error, or without a JWK\'s "kty" or a Secret\'s "kind"',
  ],
  [/^(https?|file):\/\/\S+\s*$/, 'is a URL. Give the content that it leads to'],
  [
    /^([~.]{0,2}[/\\]|[a-z]:[/\\]|[\w.-]{1,40}[/\\](?=[\w./\\-]{0,60}$))[^\n\0]*$|^[^\n\0]+\.\w{2,5}$/i,
    "looks like a path. Give a file's content, as fs.readFileSync(path) returns it, and read a directory's files one by one",
  ],
];

/** The message never quotes the input, which may be a secret. */
export function unknownFormat(start: string, place = 'The input'): Error | undefined {
  const [, explanation] = KINDS.find(([pattern]) => pattern.test(start.slice(0, 512))) ?? [];
  return explanation === undefined
    ? undefined
    : codedError('UNKNOWN_FORMAT', `${place} ${explanation}`);
}

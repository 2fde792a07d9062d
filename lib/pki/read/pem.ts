import { codedError, type TlscraftError } from '../../base/errors';

export interface PemBlock {
  label: string;
  /** Names the block in an error. */
  place: string;
  der: Buffer;
  /** From the DEK-Info header of OpenSSL's traditional encrypted keys. */
  encryption?: { cipher: string; iv: Buffer };
}

// Word processors turn runs of hyphens into dashes, and people lose one when they copy.
const MARKER =
  /[-\u2010-\u2015](?:[ \u00a0]?)(BEGIN|END)[ \u00a0]([A-Z\d][A-Z\d #.\u00a0]{0,60}?)[ \u00a0]?[-\u2010-\u2015]/g;
const DASH = /[-\u2010-\u2015]/;
const ENCRYPTION =
  /^\s*Proc-Type: ?4, ?ENCRYPTED\s*DEK-Info: ?([\w-]{1,40}), ?([\da-f]{16,32})(?=\s)/i;

/** Undoes the escapes of JSON, YAML and environment files. Base64 has no backslash of its own. */
export function unescaped(text: string): string {
  return text.replace(/\\{1,2}[nrt]|\\(?=[\r\n/])/g, (escape) => (escape.length > 1 ? ' ' : ''));
}

/** Undefined unless all of `text` is base64 and white space. */
export function fromBase64(text: string): Buffer | undefined {
  const compact = text.replace(/[\s\u200b]+/g, '');
  const padding = /={0,2}$/.exec(compact.slice(-2))?.[0].length ?? 0;
  const digits = compact.slice(0, compact.length - padding);
  return digits.length % 4 === 1 || !digits || /[^A-Za-z\d+/]/.test(digits)
    ? undefined
    : Buffer.from(digits, 'base64');
}

export function damaged(place: string, problem = 'is damaged'): TlscraftError {
  return codedError('DAMAGED_FILE', `${place} ${problem}`);
}

function readBody(body: string, label: string, place: string): PemBlock {
  let [start, end] = [0, body.length];
  while (DASH.test(body.charAt(start))) start++;
  while (end > start && DASH.test(body.charAt(end - 1))) end--;
  // Quotes and plus signs around line breaks come from string literals, and > from e-mail.
  const text = unescaped(body.slice(start, end)).replace(/"[\s+,]{1,200}"|^>[> ]{0,20}/gm, ' ');
  const [header = '', cipher, iv = ''] = ENCRYPTION.exec(text) ?? [];
  const der = fromBase64(text.slice(header.length));
  if (!der) throw damaged(place, 'is not valid base64');
  return {
    label,
    place,
    der,
    ...(cipher && { encryption: { cipher, iv: Buffer.from(iv, 'hex') } }),
  };
}

/** Every block in the text. A marker without its partner is an error, and never skipped. */
export function* pemBlocks(text: string): Generator<PemBlock> {
  let line = 1;
  let nextBreak = text.indexOf('\n');
  let open: { label: string; place: string; start: number } | undefined;
  for (const { 0: marker, 1: edge, 2: words = '', index } of text.matchAll(MARKER)) {
    for (; nextBreak >= 0 && nextBreak < index; nextBreak = text.indexOf('\n', nextBreak + 1))
      line++;
    const label = words.replaceAll('\u00a0', ' ');
    const place = `The ${label} block at line ${line}`;
    if (open && (edge === 'BEGIN' || label !== open.label)) break;
    if (!open && edge === 'END') throw damaged(place, 'has no BEGIN line');
    if (open) yield readBody(text.slice(open.start, index), label, open.place);
    open = open ? undefined : { label, place, start: index + marker.length };
  }
  if (open) throw damaged(open.place, 'has no END line');
}

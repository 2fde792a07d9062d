// The envelopes in which key material travels: URLs, headers and Kubernetes Secrets.
import { isObject } from '../../base/validate';
import { fromBase64, unescaped } from './pem';

const percentDecoded = (text: string): string =>
  text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));

/** PEM as a proxy puts it in a header: nginx's $ssl_client_escaped_cert, Envoy's and a form's. */
export function withoutUrlEncoding(text: string): string {
  if (!/(-|%2D)BEGIN(%20|\+)|-----%0[AD]/i.test(text)) return text;
  return percentDecoded(text.includes('BEGIN+') ? text.replaceAll('+', ' ') : text);
}

/** The bytes of a data: URL, or of base64 in any dialect. A proxy may list several, with commas. */
export function unwrapped(text: string): Buffer[] {
  const bare = unescaped(text)
    .trim()
    .replace(/^["']|["']$/g, '');
  const [prefix = '', isBase64] = /^data:[^,]{0,200}?(;base64)?,/i.exec(bare) ?? [];
  const content = percentDecoded(bare.slice(prefix.length));
  if (prefix && !isBase64) return [Buffer.from(content, 'latin1')];
  const parts = content
    .split(',', 101)
    .map((part) => fromBase64(part.replaceAll('-', '+').replaceAll('_', '/')));
  return parts.length <= 100 && parts.every((part) => part !== undefined) ? parts : [];
}

export function parseJson(text: string): unknown {
  try {
    return /^\s*[{[]/.test(text) ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

function entriesInYaml(text: string): [string, string][] {
  const entries: [string, string][] = [];
  let dataIndent: number | undefined;
  let entryIndent = Infinity;
  for (const line of text.split(/[\r\n]/)) {
    const content = line.trim();
    const indent = line.search(/[^ -]/);
    if (!content || content.startsWith('#')) continue;
    if (dataIndent === undefined || indent <= dataIndent) {
      [dataIndent, entryIndent] = [/^(- )?data:$/.test(content) ? indent : undefined, Infinity];
    } else if (indent > entryIndent) {
      (entries.at(-1) as [string, string])[1] += content;
    } else {
      const [name = '', value = ''] = content.split(/:|\s#/, 2);
      entries.push([name.replace(/["']/g, ''), value.replace(/["'|>-]/g, '')]);
      entryIndent = indent;
    }
  }
  return entries;
}

/** The names and base64 values in the `data` of Secrets, as YAML or JSON. Undefined for any other text. */
export function secretEntries(text: string, json: unknown): [string, string][] | undefined {
  if (!isObject(json))
    return /^[ -]{0,8}kind: {1,8}["']?Secret\b/m.test(text) ? entriesInYaml(text) : undefined;
  const secrets = (Array.isArray(json.items) ? json.items : [json])
    .filter(isObject)
    .filter(({ kind }) => kind === 'Secret');
  if (secrets.length === 0) return undefined;
  return secrets.flatMap(({ data }) =>
    Object.entries(isObject(data) ? data : {}).filter(
      (entry): entry is [string, string] => typeof entry[1] === 'string',
    ),
  );
}

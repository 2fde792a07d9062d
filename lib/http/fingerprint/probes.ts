// Requests that a page makes, so that its browser shows where each kind of header goes.
import type { Visit } from './recording';

export const PROBE_PATH = '/probe/';
/** Stands for any header that a layout does not name. */
export const PROBE_HEADER = 'x-probe';
export const PROBE_COOKIES = ['a=1', `long=${'0123456789'.repeat(3)}`].map(
  (cookie) => `${cookie}; Path=${PROBE_PATH}; Max-Age=10; Secure`,
);

const post = { method: 'POST', body: 'hello' };
const scriptHeaders: [string, string][] = [
  [PROBE_HEADER, '1'],
  ['Authorization', 'probe'],
  ['Content-Type', 'application/json'],
];

/** Where two of them disagree about an order, the earlier one counts. */
export const PROBES: [
  name: string,
  init: { method?: string; body?: string; headers?: [string, string][]; cache?: 'no-store' },
][] = [
  ['get', {}],
  ['post', post],
  ['set-cookies', {}],
  ['get-with-cookies', {}],
  ['post-with-cookies', post],
  ['delete', { method: 'DELETE' }],
  ['other', { headers: [[PROBE_HEADER, '1']] }],
  ['authorized', { headers: [['Authorization', 'probe']] }],
  ['uncached', { ...post, cache: 'no-store' }],
  ['in-order', { ...post, headers: scriptHeaders }],
  ['reversed', { ...post, headers: scriptHeaders.toReversed() }],
  // More than a half, and more than three quarters, of HPACK's table.
  ['large', { headers: [[PROBE_HEADER, 'a'.repeat(2100)]] }],
  ['larger', { headers: [[PROBE_HEADER, 'a'.repeat(3100)]] }],
];

export const LAST_PROBE = `${PROBE_PATH}form`;

/** It ends with a multipart form, which is a navigation with a body, cookies and a referer. */
export const PROBE_SCRIPT = `(async () => {
for (const [name, init] of ${JSON.stringify(PROBES)}) await (await fetch('${PROBE_PATH}' + name, init)).text();
document.forms[0].submit();
})()`;

export const PROBE_MARKUP = `<iframe name="probe" hidden></iframe>
<form action="${LAST_PROBE}" method="post" enctype="multipart/form-data" target="probe" hidden><input name="a"></form>
<script type="module">${PROBE_SCRIPT}</script>`;

/** Answers a request of the probes, and returns false for any other. */
export function answerProbe({ request, response }: Visit): boolean {
  if (!request.url?.startsWith(PROBE_PATH)) return false;
  if (request.url === `${PROBE_PATH}set-cookies`) response.setHeader('set-cookie', PROBE_COOKIES);
  response.setHeader('content-type', 'text/plain');
  request.resume().on('end', () => response.end('ok'));
  return true;
}

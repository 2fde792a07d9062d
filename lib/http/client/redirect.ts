import { Readable } from 'node:stream';
import { codedError } from '../../base/errors';
import { valuesOf, type ResponseHead } from './exchange';
import type { FetchRequest } from './request';

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const BODY_HEADERS = [
  'content-encoding',
  'content-language',
  'content-length',
  'content-location',
  'content-type',
];
const ORIGIN_HEADERS = ['authorization', 'cookie', 'proxy-authorization', 'host'];
/** The Fetch standard's bad ports, where another protocol could take a request for its own commands. */
const BAD_PORTS = new Set(
  `1 7 9 11 13 15 17 19 20 21 22 23 25 37 42 43 53 69 77 79 87 95 101 102 103 104 109 110 111 113 115
  117 119 123 135 137 139 143 161 179 389 427 465 512 513 514 515 526 530 531 532 540 548 554 556 563
  587 601 636 989 990 993 995 1719 1720 1723 2049 3659 4045 4190 5060 5061 6000 6566 6665 6666 6667
  6668 6669 6679 6697 10080`.split(/\s+/),
);

export const isHttp = ({ protocol }: URL): boolean => protocol === 'https:' || protocol === 'http:';

export function checkPort({ port }: URL): void {
  if (BAD_PORTS.has(port))
    throw codedError('FETCH_FAILED', `Port ${port} is one that fetch never connects to`);
}

const refused = (problem: string): Error =>
  codedError('BAD_REDIRECT', `The server redirects ${problem}`);

/** The request that a response leads to. Undefined if the response is the caller's. */
export function redirectOf(
  request: FetchRequest,
  { status, headers }: ResponseHead,
): FetchRequest | undefined {
  if (!REDIRECT_STATUSES.includes(status) || request.redirect === 'manual') return undefined;
  if (request.redirect === 'error') throw refused("the request, whose redirect mode is 'error'");
  const locations = new Set(valuesOf(headers, 'location'));
  const [location] = locations;
  if (location === undefined) return undefined;
  // Browsers read it as UTF-8.
  const text = Buffer.from(location, 'latin1').toString();
  if (locations.size > 1 || !URL.canParse(text, request.url.href))
    throw refused('to something that is not one URL');
  const url = new URL(text, request.url);
  url.hash = '';
  if (!isHttp(url) || url.username || url.password)
    throw refused('to a URL that is not HTTP, or has credentials');

  const next = { ...request, url, headers: new Map(request.headers) };
  const drop = (names: string[]): void =>
    names.forEach((name) => next.headers.get(name)?.value === null || next.headers.delete(name));
  if (status !== 303 && request.body?.content instanceof Readable)
    throw refused('a body that was a stream, and cannot be sent again');
  if (status === 303 ? request.method !== 'HEAD' : status <= 302 && request.method === 'POST') {
    [next.method, next.body] = ['GET', undefined];
    drop(BODY_HEADERS);
  }
  if (url.origin !== request.url.origin) {
    if (request.mode === 'same-origin')
      throw refused("to another origin, and the mode is 'same-origin'");
    drop(ORIGIN_HEADERS);
  }
  return next;
}

// Finds one order of headers that fits several requests, and the values that are the client's own.
import type { RequestLayout } from '../../impersonate/spec/http-spec';
import { valuesOf } from '../client/exchange';
import { splitLine } from '../client/layout';
import type { OpeningFrames } from './opening';
import { PROBE_HEADER } from './probes';
import type { RecordedRequest } from './recording';

/** Only these keep their values. Any other may be a secret, or belong to one request. */
const DEFAULT_NAMES =
  /^(user-agent|accept(-.*)?|sec-(ch-.*|fetch-.*|gpc)|upgrade-insecure-requests|priority|te|dnt|connection)$/;
const POST_DEFAULT_NAMES = ['cache-control'];
const OTHERS = '*';
const MAX_NAMES = 64;

export const valueIn = ({ headers }: RecordedRequest, key: string): string | undefined =>
  valuesOf(headers, key)[0];

function keysOf({ headers }: RecordedRequest): string[] {
  const keys = headers
    .map(([name]) => name.toLowerCase())
    .filter((key) => !key.startsWith(':') && key !== 'transfer-encoding');
  return [...new Set(keys.map((key) => (key === PROBE_HEADER ? OTHERS : key)))];
}

/** Headers that come before the unnamed ones in one request, and right after them in another, follow the caller's order. */
function foldCallersHeaders(orders: string[][]): string[][] {
  const probed = orders.filter(
    (order) => order.includes(OTHERS) && order.includes('authorization'),
  );
  const sides = (key: string): number =>
    new Set(probed.map((order) => order.indexOf(key) < order.indexOf(OTHERS))).size;
  const follows = sides('authorization') > 1 && sides('content-type') > 1;
  const folded = follows ? ['authorization', 'content-type'] : [];
  return orders.map((order) => [
    ...new Set(order.map((key) => (folded.includes(key) ? OTHERS : key))),
  ]);
}

/** Each order's neighbours keep their sides, unless an earlier order has them the other way round. */
function merge(orders: string[][]): string[] {
  const before = new Map<string, Set<string>>(orders.flat().map((key) => [key, new Set()]));
  const earlierOf = (key: string): Set<string> => before.get(key) as Set<string>;
  for (const order of orders) {
    for (const [at, second] of order.entries()) {
      const first = order.slice(0, at).findLast((key) => !earlierOf(key).has(second));
      if (first === undefined || earlierOf(second).has(first)) continue;
      const added = [first, ...earlierOf(first)];
      for (const [key, earlier] of before)
        if (key === second || earlier.has(second)) for (const each of added) earlier.add(each);
    }
  }
  const merged: string[] = [];
  for (const [key, earlier] of [...before].toSorted(
    ([, first], [, second]) => first.size - second.size,
  ))
    merged.splice(merged.findLastIndex((each) => earlier.has(each)) + 1, 0, key);
  return merged;
}

function priorityOf(
  { http2 }: RecordedRequest,
  opening: OpeningFrames | undefined,
): RequestLayout['priority'] {
  if (!http2?.dependency) return undefined;
  const { exclusive, parent, weight } = http2.dependency;
  const isFixed =
    parent === 0 ? !exclusive : opening?.priorities.some(({ stream }) => stream === parent);
  return { exclusive, parent: isFixed ? parent : 'previous', weight };
}

/** The first request gives the defaults. `others` is another layout, which may know where unnamed headers go. */
export function learnLayout(
  requests: RecordedRequest[],
  opening: OpeningFrames | undefined,
  others?: RequestLayout,
): RequestLayout | undefined {
  const [first] = requests;
  if (!first) return undefined;
  const orders = requests.map(keysOf);
  const kept = [...new Set(orders.flat())].slice(0, MAX_NAMES);
  const keys = merge(
    foldCallersHeaders(orders.map((order) => order.filter((key) => kept.includes(key)))),
  );
  if (!keys.includes(OTHERS)) {
    const model = others?.headers.map((line) => splitLine(line)[0].toLowerCase()) ?? [
      ...keys,
      OTHERS,
    ];
    const neighbour = model.slice(0, model.indexOf(OTHERS)).findLast((key) => keys.includes(key));
    keys.splice(neighbour === undefined ? 0 : keys.indexOf(neighbour) + 1, 0, OTHERS);
  }
  const names = requests.flatMap(({ headers }) => headers.map(([name]) => name));
  const nameOf = (key: string): string => names.find((name) => name.toLowerCase() === key) ?? key;
  const lineOf = (key: string, value: string | undefined): string =>
    value ? `${nameOf(key)}: ${value}` : nameOf(key);
  const isDefault = (key: string): boolean =>
    DEFAULT_NAMES.test(key) ||
    (key === 'content-length' &&
      valueIn(first, ':method') === 'GET' &&
      valueIn(first, key) === '0');

  const post = requests.find((request) => valueIn(request, ':method') === 'POST');
  const postHeaders = POST_DEFAULT_NAMES.filter((key) => post && valueIn(post, key)).map((key) =>
    lineOf(key, valueIn(post as RecordedRequest, key)),
  );
  const priority = priorityOf(first, opening);
  return {
    headers: keys.map((key) => lineOf(key, isDefault(key) ? valueIn(first, key) : undefined)),
    ...(postHeaders.length > 0 && { postHeaders }),
    ...(priority && { priority }),
  };
}

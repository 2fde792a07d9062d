// Puts a request's headers where a profile has them, among its defaults.
import type { RequestLayout } from '../../impersonate/spec/http-spec';
import type { Header } from '../h2/hpack-table';
import { isTrustworthy } from './page';
import type { HeaderMap } from './request-headers';

/** A header that an insecure URL does not get by default. */
const SECURE_ONLY = /^sec-(ch|fetch)-/;

export function splitLine(line: string): [name: string, value: string | undefined] {
  const colon = line.indexOf(':');
  return colon < 0 ? [line, undefined] : [line.slice(0, colon), line.slice(colon + 2)];
}

interface Place {
  key: string;
  name: string;
  value: string | undefined;
  postValue: string | undefined;
}

export class Layout {
  private readonly places: Place[];
  private readonly keys: Set<string>;
  readonly priority: RequestLayout['priority'];

  constructor({ headers, postHeaders = [], priority }: RequestLayout) {
    const forPost = postHeaders.map(splitLine);
    const places = new Map<string, Place>();
    for (const [name, value] of [
      ...headers.map(splitLine),
      ['*', undefined] as const,
      ...forPost.map(([name]) => [name, undefined] as const),
    ]) {
      const key = name.toLowerCase();
      const postValue = forPost.find(([other]) => other.toLowerCase() === key)?.[1] ?? value;
      if (!places.has(key)) places.set(key, { key, name, value, postValue });
    }
    this.places = [...places.values()];
    this.keys = new Set(places.keys());
    this.keys.delete('*');
    this.priority = priority;
  }

  has(key: string): boolean {
    return this.keys.has(key);
  }

  defaultOf(key: string): string | undefined {
    return this.places.find((place) => place.key === key)?.value;
  }

  /** `spell` chooses between a name as it was written, and in lower case. */
  arrange(
    given: HeaderMap,
    { url, method }: { url: URL; method: string },
    spell: 'name' | 'key',
  ): Header[] {
    const headers: Header[] = [];
    const isSecure = isTrustworthy(url);
    for (const place of this.places) {
      if (place.key === '*') {
        for (const [key, { name, value }] of given) {
          if (value !== null && !this.keys.has(key))
            headers.push([spell === 'key' ? key : name, value]);
        }
        continue;
      }
      let value = given.get(place.key)?.value;
      if (value === undefined && (isSecure || !SECURE_ONLY.test(place.key)))
        value = method === 'POST' ? place.postValue : place.value;
      if (typeof value === 'string') headers.push([place[spell], value]);
    }
    return headers;
  }
}

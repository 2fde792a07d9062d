// The tables of RFC 7541. Names and values are Latin-1.

export type Header = readonly [name: string, value: string];

export const DEFAULT_TABLE_SIZE = 4096;

const withoutValues = (names: string): Header[] => names.split(/\s+/).map((name) => [name, '']);

const STATIC: readonly Header[] = [
  [':authority', ''],
  [':method', 'GET'],
  [':method', 'POST'],
  [':path', '/'],
  [':path', '/index.html'],
  [':scheme', 'http'],
  [':scheme', 'https'],
  ...[200, 204, 206, 304, 400, 404, 500].map((status): Header => [':status', `${status}`]),
  ['accept-charset', ''],
  ['accept-encoding', 'gzip, deflate'],
  ...withoutValues(`accept-language accept-ranges accept access-control-allow-origin age allow
    authorization cache-control content-disposition content-encoding content-language
    content-length content-location content-range content-type cookie date etag expect expires
    from host if-match if-modified-since if-none-match if-range if-unmodified-since last-modified
    link location max-forwards proxy-authenticate proxy-authorization range referer refresh
    retry-after server set-cookie strict-transport-security transfer-encoding user-agent vary via
    www-authenticate`),
];

const STATIC_INDEXES = new Map<string, number[]>();
for (const [at, [name]] of STATIC.entries())
  STATIC_INDEXES.set(name, [...(STATIC_INDEXES.get(name) ?? []), at + 1]);

export const entrySize = ([name, value]: Header): number => name.length + value.length + 32;
export const isStatic = (index: number): boolean => index <= STATIC.length;

export class HeaderTable {
  /** The newest is first, as in their indexes. */
  private readonly entries: Header[] = [];
  private size = 0;
  capacity = DEFAULT_TABLE_SIZE;

  at(index: number): Header | undefined {
    return isStatic(index) ? STATIC[index - 1] : this.entries[index - STATIC.length - 1];
  }

  /** The entries with this name, in rising order, as far as the first that has the value too. */
  search([name, value]: Header): number[] {
    const found: number[] = [];
    for (const index of STATIC_INDEXES.get(name) ?? []) {
      found.push(index);
      if (STATIC[index - 1]?.[1] === value) return found;
    }
    for (let at = 0; at < this.entries.length; at++) {
      const entry = this.entries[at] as Header;
      if (entry[0] !== name) continue;
      found.push(STATIC.length + 1 + at);
      if (entry[1] === value) break;
    }
    return found;
  }

  add(header: Header): void {
    this.entries.unshift(header);
    this.size += entrySize(header);
    this.resize(this.capacity);
  }

  resize(capacity: number): void {
    this.capacity = capacity;
    while (this.size > capacity) this.size -= entrySize(this.entries.pop() as Header);
  }
}

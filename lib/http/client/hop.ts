// One request on the wire: the first of a fetch, or one that follows a redirect.
import { codedError } from '../../base/errors';
import type { RequestLayout } from '../../impersonate/spec/http-spec';
import type { Header } from '../h2/hpack-table';
import { MAX_HEADER_BYTES } from './limits';
import { isTrustworthy, refererFor, SITE_RELATIONS, siteRelation } from './page';
import type { HttpProfile } from './profile';
import type { FetchRequest, RequestKind } from './request';
import type { RequestBody } from './request-body';
import { checkHeaderValue, type HeaderMap } from './request-headers';

/** A server would refuse these on HTTP/2. */
const isHttp1Only = ([name, value]: Header): boolean =>
  name === 'host' || name === 'connection' || (name === 'te' && value !== 'trailers');

export class Hop {
  readonly url: URL;
  readonly method: string;
  readonly body: RequestBody | undefined;
  readonly path: string;
  private readonly kind: RequestKind;
  private readonly headers: HeaderMap;

  /** `chain` has the URLs that were asked for before this one. `cookies` are the jar's. */
  constructor(
    private readonly profile: HttpProfile,
    request: FetchRequest,
    chain: readonly URL[],
    cookies: string,
  ) {
    ({ url: this.url, method: this.method, body: this.body, kind: this.kind } = request);
    this.path = this.url.href.slice(this.url.origin.length);
    this.headers = new Map(request.headers);
    this.addDefault('Host', this.url.host);
    this.describeBody();
    this.describePage(request, chain);
    this.describeCaching(request.cache);
    this.addCookies(cookies);
    for (const [name, value] of profile.lastHeaders) this.addDefault(name, value);

    let size = this.path.length;
    for (const { name, value } of this.headers.values()) size += name.length + (value?.length ?? 0);
    if (size > MAX_HEADER_BYTES)
      throw codedError(
        'LIMIT_EXCEEDED',
        `The URL and the headers may have ${MAX_HEADER_BYTES} bytes`,
      );
  }

  get priority(): RequestLayout['priority'] {
    return this.profile.layouts.http2[this.kind].priority;
  }

  /** As the Content-Length header has it. */
  get declaredLength(): number | undefined {
    const value = this.headers.get('content-length')?.value;
    return value ? Number(value) : undefined;
  }

  http1Headers(): Header[] {
    return this.profile.layouts.http1[this.kind].arrange(this.headers, this, 'name');
  }

  http2Headers(): Header[] {
    const { http2, layouts } = this.profile;
    const pseudo: Record<string, string> = {
      ':method': this.method,
      ':authority': this.headers.get('host')?.value ?? this.url.host,
      ':scheme': 'https',
      ':path': this.path,
    };
    const headers = http2.pseudoHeaderOrder.map((name): Header => [name, pseudo[name] as string]);
    for (const header of layouts.http2[this.kind].arrange(this.headers, this, 'key')) {
      if (header[0] === 'cookie' && http2.splitCookies) {
        for (const crumb of header[1].split(';'))
          if (crumb.trim()) headers.push(['cookie', crumb.trim()]);
      } else if (!isHttp1Only(header)) {
        headers.push(header);
      }
    }
    return headers;
  }

  /** Stands in for a profile's default, and gives way to the caller's header. */
  private addDefault(name: string, value: string | undefined): void {
    const key = name.toLowerCase();
    if (value !== undefined && !this.headers.has(key)) this.headers.set(key, { name, value });
  }

  private describeBody(): void {
    const { body, method } = this;
    const length = body ? body.length : 0;
    const given = this.headers.get('content-length')?.value;
    if (
      typeof given === 'string' &&
      (!/^\d{1,15}$/.test(given) || (length !== undefined && Number(given) !== length))
    )
      throw codedError('INVALID_ARG_VALUE', "The content-length header is not the body's length");
    if (body?.type) this.addDefault('Content-Type', checkHeaderValue('content-type', body.type));
    if (body || method === 'POST' || method === 'PUT')
      this.addDefault('Content-Length', length?.toString());
  }

  private describePage(
    { referrer, referrerPolicy, mode }: FetchRequest,
    chain: readonly URL[],
  ): void {
    const { url, method, kind } = this;
    const layout = this.profile.layouts.http2[kind];
    const referer = this.headers.get('referer')?.value;
    const isBrowser = layout.has('sec-fetch-site') || layout.has('origin');
    const changesState = method !== 'GET' && method !== 'HEAD';
    // Only a typed address has no page. Without a word of it, a script or a form is at the site's root.
    const page =
      referrer ??
      (referer && URL.canParse(referer) ? new URL(referer) : undefined) ??
      (isBrowser && (kind === 'fetch' || changesState) ? new URL('/', chain[0] ?? url) : undefined);
    if (page && referrer !== null)
      this.addDefault('Referer', refererFor(page, url, referrerPolicy));
    if (!isBrowser) return;

    const offer = layout.defaultOf('accept-encoding');
    if (this.headers.has('range')) this.addDefault('Accept-Encoding', 'identity');
    else if (offer && !isTrustworthy(url))
      this.addDefault('Accept-Encoding', offer.replace(/, (br|zstd)/g, ''));
    if (!page) return;

    const relations = [...chain, url].map((each) => siteRelation(page, each));
    const site = SITE_RELATIONS.findLast((each) => relations.includes(each));
    if (changesState || (kind === 'fetch' && mode === 'cors' && site !== 'same-origin')) {
      const isTainted = chain.some(
        (from, at) => from.origin !== page.origin && from.origin !== (chain[at + 1] ?? url).origin,
      );
      this.addDefault('Origin', isTainted ? 'null' : page.origin);
    }
    if (!isTrustworthy(url) || !layout.has('sec-fetch-site')) return;
    this.addDefault('Sec-Fetch-Site', site);
    if (kind === 'fetch') this.addDefault('Sec-Fetch-Mode', mode);
  }

  private describeCaching(cache: FetchRequest['cache']): void {
    if (cache === 'no-cache') this.addDefault('Cache-Control', 'max-age=0');
    if (cache !== 'no-store' && cache !== 'reload') return;
    this.addDefault('Pragma', 'no-cache');
    this.addDefault('Cache-Control', 'no-cache');
  }

  /** A cookie of the caller's wins over the jar's of the same name. */
  private addCookies(stored: string): void {
    const own = this.headers.get('cookie');
    if (!stored || own?.value === null) return;
    const nameOf = (cookie: string): string | undefined => cookie.split('=')[0]?.trim();
    const given = own?.value ? own.value.split(';').map(nameOf) : [];
    const others = stored.split('; ').filter((cookie) => !given.includes(nameOf(cookie)));
    const value = checkHeaderValue(
      'cookie',
      [...(own?.value ? [own.value] : []), ...others].join('; '),
    );
    this.headers.set('cookie', { name: own?.name ?? 'Cookie', value });
  }
}

// What a browser tells a server about the page that a request comes from.
import { isIP } from 'node:net';

export const REFERRER_POLICIES = [
  '',
  'no-referrer',
  'no-referrer-when-downgrade',
  'origin',
  'origin-when-cross-origin',
  'same-origin',
  'strict-origin',
  'strict-origin-when-cross-origin',
  'unsafe-url',
] as const;

export const SITE_RELATIONS = ['same-origin', 'same-site', 'cross-site'] as const;
export type SiteRelation = (typeof SITE_RELATIONS)[number];

export const hostOf = (url: URL): string =>
  url.hostname.startsWith('[') ? url.hostname.slice(1, -1) : url.hostname;
export const portOf = (url: URL): number =>
  Number(url.port || (url.protocol === 'https:' ? 443 : 80));

/** Browsers keep some headers from all other URLs. */
export const isTrustworthy = ({ protocol, hostname }: URL): boolean =>
  protocol === 'https:' || /^(127(\.\d+){3}|\[::1\]|(.*\.)?localhost)$/.test(hostname);

/** An estimate without the public suffix list: two labels, or three under the likes of co.uk. */
function siteOf(url: URL): string {
  const host = hostOf(url);
  const labels = /\.(ac|co|com|edu|gov|ne|net|or|org)\.[a-z]{2}$/.test(host) ? 3 : 2;
  return url.protocol + (isIP(host) ? host : host.split('.').slice(-labels).join('.'));
}

export function siteRelation(page: URL, url: URL): SiteRelation {
  if (page.origin === url.origin) return 'same-origin';
  return siteOf(page) === siteOf(url) ? 'same-site' : 'cross-site';
}

export function refererFor(
  page: URL,
  url: URL,
  policy: (typeof REFERRER_POLICIES)[number],
): string | undefined {
  if (page.origin === 'null' || policy === 'no-referrer') return undefined;
  const [whole, origin] = [page.origin + page.pathname + page.search, `${page.origin}/`];
  const isSameOrigin = page.origin === url.origin;
  const isDowngrade = isTrustworthy(page) && !isTrustworthy(url);
  switch (policy) {
    case 'unsafe-url':
      return whole;
    case 'origin':
      return origin;
    case 'same-origin':
      return isSameOrigin ? whole : undefined;
    case 'origin-when-cross-origin':
      return isSameOrigin ? whole : origin;
    case 'no-referrer-when-downgrade':
      return isDowngrade ? undefined : whole;
    case 'strict-origin':
      return isDowngrade ? undefined : origin;
    default:
      return isSameOrigin ? whole : isDowngrade ? undefined : origin;
  }
}

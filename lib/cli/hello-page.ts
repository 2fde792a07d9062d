import { closestProfile, type ClosestProfile } from '../http/fingerprint/closest';
import { kindOfRequest } from '../http/fingerprint/learn';
import { learnLayout } from '../http/fingerprint/learn-layout';
import { PROBE_MARKUP } from '../http/fingerprint/probes';
import { recordOf, type Visit } from '../http/fingerprint/recording';
import { fingerprintOf, type HttpFingerprint } from '../http/fingerprint/track';
import { tlsNames, toHelloSpec, type ClientHello } from '../index';
import { escapeText } from './output';

const named = (
  ids: readonly number[],
  nameOf: (id: number) => string | undefined,
): { id: number; name: string | undefined }[] => ids.map((id) => ({ id, name: nameOf(id) }));

export type HelloSummary = ReturnType<typeof summarizeHello>;

// eslint-disable-next-line @typescript-eslint/explicit-module-boundary-types -- HelloSummary is inferred from it.
export function summarizeHello(hello: ClientHello) {
  const { ja4, ja4Raw, ja3, ja3String, serverName, alpnProtocols, raw } = hello;
  return {
    ...{ ja4, ja4Raw, ja3, ja3String, serverName, alpnProtocols },
    versions: named(
      hello.supportedVersions.length > 0 ? hello.supportedVersions : [hello.legacyVersion],
      tlsNames.version,
    ),
    cipherSuites: named(hello.cipherSuites, tlsNames.cipherSuite),
    extensions: named(
      hello.extensions.map(({ type }) => type),
      tlsNames.extension,
    ),
    groups: named(hello.supportedGroups, tlsNames.group),
    keyShares: named(
      hello.keyShares.map(({ group }) => group),
      tlsNames.group,
    ),
    signatureAlgorithms: named(hello.signatureAlgorithms, tlsNames.signatureScheme),
    raw,
  };
}

interface HttpSummary {
  http: HttpFingerprint;
  closest: ClosestProfile;
}

export function summarizeHttp(
  hello: ClientHello,
  { request, recording: { opening } }: Visit,
): HttpSummary {
  const { httpVersion, rawHeaders } = request;
  const http = fingerprintOf({ httpVersion, rawHeaders, opening });
  const recorded = recordOf(request);
  const kind = kindOfRequest(recorded) ?? 'fetch';
  const layouts = { [kind]: learnLayout([recorded], opening) };
  const spec = {
    ...toHelloSpec(hello),
    http: { http1: layouts, http2: http.http2 && { ...http.http2, ...layouts } },
  };
  return { http, closest: closestProfile(spec, http.http2 ? 'http2' : 'http1', kind) };
}

const html = (text: string): string =>
  escapeText(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

const STYLE = `
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
code { font-family: ui-monospace, monospace; overflow-wrap: anywhere }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .3rem 1.5rem }
dt, li code { opacity: .7 } dd { margin: 0 } #ja4 { font-size: 1.3rem; font-weight: 600 }
main { columns: 26rem } section { break-inside: avoid; display: flow-root }
h2 { font-size: 1.1rem; margin-bottom: .3rem } ol { margin: 0; font-size: .9rem }`;

export function renderPage({ http, closest, ...hello }: HelloSummary & HttpSummary): string {
  const facts = {
    JA4: hello.ja4,
    JA3: hello.ja3,
    'Server name': hello.serverName ?? '(none)',
    ALPN: hello.alpnProtocols.join(', ') || '(none)',
    JA4_r: hello.ja4Raw,
    'JA3 string': hello.ja3String,
    HTTP: http.httpVersion,
    Akamai: http.http2?.akamai ?? '(not HTTP/2)',
    'Header order': http.headerOrder.join(' '),
    'Closest profile':
      closest.profile + (closest.differences.length > 0 ? '' : ', with no differences'),
  };
  const lists = {
    'Cipher suites': hello.cipherSuites,
    Versions: hello.versions,
    Groups: hello.groups,
    'Key shares': hello.keyShares,
    Extensions: hello.extensions,
    'Signature algorithms': hello.signatureAlgorithms,
  };
  const rows = Object.entries(facts).map(
    ([label, value]) =>
      `<dt>${label}</dt><dd><code${label === 'JA4' ? ' id="ja4"' : ''}>${html(value)}</code></dd>`,
  );
  const sections = Object.entries(lists).map(([title, items]) => {
    const entries = items.map(
      ({ id, name = 'unknown' }) => `<li><code>${id}</code> ${html(name)}</li>`,
    );
    return `<section><h2>${title}</h2><ol>${entries.join('')}</ol></section>`;
  });
  const differences = closest.differences.map(
    ({ field, visitor, profile }) =>
      `<dt>${field}</dt><dd>Yours: <code>${html(visitor)}</code><br>${closest.profile}: <code>${html(profile)}</code></dd>`,
  );
  const comparison =
    differences.length > 0
      ? `<h2>Differences from ${closest.profile}</h2><dl>${differences.join('')}</dl>`
      : '';
  return `<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width"><title>Your ClientHello</title><style>${STYLE}</style>
<h1>Your ClientHello</h1><dl>${rows.join('')}</dl>${comparison}
<p><a href="/hello.json">As JSON</a> · <a href="/spec.json" download>As a spec</a></p>
<main>${sections.join('')}</main><img src="/again.json" alt="" hidden>${PROBE_MARKUP}</html>\n`;
}

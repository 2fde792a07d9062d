// Completes a template's HTTP half for this Node, and lists where the result departs from it.
import type { Settings } from 'node:http2';
import { invalidTemplate } from '../../impersonate/spec/fields';
import type { Http2Spec, HttpSpec, RequestLayout } from '../../impersonate/spec/http-spec';
import { INITIAL_WINDOW, Setting } from '../h2/frames';
import { DEFAULT_TABLE_SIZE, type Header } from '../h2/hpack-table';
import { canDecode } from './decoding';
import { Layout, splitLine } from './layout';
import { MAX_HEADER_BYTES } from './limits';
import type { RequestKind } from './request';

export interface UnsupportedHttpFeature {
  kind: 'http';
  /** The field of the spec, such as `http.http2`, or the coding. */
  id: string;
  effect: 'omitted' | 'assumed';
  reason: string;
}

export type Protocol = 'http1' | 'http2';

export interface HttpProfile {
  http2: Http2Spec;
  /** What nghttp2 must believe, to accept what the server may send. */
  localSettings: Settings;
  layouts: Record<Protocol, Record<RequestKind, Layout>>;
  /** For a template without headers. They come after the caller's, whose order then stands. */
  lastHeaders: Header[];
  formBoundary: string;
  unsupported: UnsupportedHttpFeature[];
}

const PLAIN_HTTP2: Http2Spec = {
  settings: [
    { id: Setting.enablePush, value: 0 },
    { id: Setting.initialWindowSize, value: 2 ** 22 },
  ],
  windowUpdate: 2 ** 24 - INITIAL_WINDOW,
  priorities: [],
  pseudoHeaderOrder: [':method', ':authority', ':scheme', ':path'],
};

/** Replaces the values that tell a script's fetch from a navigation. */
const AS_FETCH: Record<string, string | undefined> = {
  accept: '*/*',
  priority: 'u=1, i',
  'sec-fetch-dest': 'empty',
  'sec-fetch-mode': 'cors',
  'sec-fetch-user': undefined,
  'upgrade-insecure-requests': undefined,
};
const HTTP1_ONLY = /^(host|connection|keep-alive|proxy-connection)(:|$)/i;

const titleCase = (name: string): string =>
  name.startsWith('sec-ch-') ? name : name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());

function mapLines(
  layout: RequestLayout,
  change: (name: string, value: string | undefined) => [string, string | undefined],
): RequestLayout {
  const headers = layout.headers.map((line) =>
    change(...splitLine(line))
      .filter((part) => part !== undefined)
      .join(': '),
  );
  return { ...layout, headers };
}

function asFetch(layout: RequestLayout): RequestLayout {
  const { headers } = mapLines(layout, (name, value) => {
    const key = name.toLowerCase();
    return [name, Object.hasOwn(AS_FETCH, key) ? AS_FETCH[key] : value];
  });
  return { headers, priority: layout.priority };
}

function asHttp1(layout: RequestLayout): RequestLayout {
  const { headers } = mapLines(layout, (name, value) => [
    titleCase(name),
    name === 'te' ? undefined : value,
  ]);
  return { ...layout, headers: ['Host', ...headers] };
}

function localSettingsOf({ settings, streamWindowUpdate = 0 }: Http2Spec): Settings {
  const valueOf = (id: number, byDefault: number, min: number, max: number): number => {
    const value = settings.findLast((each) => each.id === id)?.value ?? byDefault;
    if (value >= min && value <= max) return value;
    throw invalidTemplate('http.http2.settings', `must have setting ${id} from ${min} to ${max}`);
  };
  const [smallestWindow, largestWindow] = [
    streamWindowUpdate ? 0 : 1,
    2 ** 31 - 1 - streamWindowUpdate,
  ];
  return {
    headerTableSize: valueOf(Setting.headerTableSize, DEFAULT_TABLE_SIZE, 0, 2 ** 32 - 1),
    enablePush: valueOf(Setting.enablePush, 1, 0, 1) === 1,
    initialWindowSize:
      valueOf(Setting.initialWindowSize, INITIAL_WINDOW, smallestWindow, largestWindow) +
      streamWindowUpdate,
    maxFrameSize: valueOf(Setting.maxFrameSize, 2 ** 14, 2 ** 14, 2 ** 24 - 1),
    // Node counts 32 bytes more for each header. Our own check then gives the clearer error.
    maxHeaderListSize: 2 * MAX_HEADER_BYTES,
  };
}

export function completeProfile(spec: HttpSpec | undefined, offersHttp2: boolean): HttpProfile {
  const unsupported: UnsupportedHttpFeature[] = [];
  const note = (id: string, effect: UnsupportedHttpFeature['effect'], reason: string): void => {
    const isMoot = (!spec && id !== 'http') || (!offersHttp2 && id.startsWith('http.http2'));
    if (!isMoot && !unsupported.some((each) => each.id === id))
      unsupported.push({ kind: 'http', id, effect, reason });
  };
  if (!spec)
    note(
      'http',
      'assumed',
      "The template has no http section, so the HTTP/2 settings and the headers are plain ones, and not its client's",
    );
  else if (!spec.http2)
    note(
      'http.http2',
      'assumed',
      "The template has no HTTP/2 settings, so they are plain ones, and not its client's",
    );
  else if (!spec.http2.hpack)
    note(
      'http.http2.hpack',
      'assumed',
      'The template leaves HPACK open, so it is encoded in a usual way',
    );

  const withDecodableCodings = (layout: RequestLayout): RequestLayout =>
    mapLines(layout, (name, value) => {
      if (name.toLowerCase() !== 'accept-encoding' || value === undefined) return [name, value];
      const kept = value.split(/\s*,\s*/).filter((offer) => {
        const [coding = ''] = offer.split(';');
        if (canDecode(coding) || coding === 'identity') return true;
        note(coding, 'omitted', 'This Node cannot decode it, so Accept-Encoding does not offer it');
        return false;
      });
      return [name, kept.length === value.split(',').length ? value : kept.join(', ') || undefined];
    });

  function find(protocol: Protocol, kind: RequestKind): RequestLayout | undefined {
    const own = spec?.[protocol]?.[kind];
    if (own) return own;
    const other = spec?.[protocol === 'http1' ? 'http2' : 'http1'];
    const navigation = spec?.[protocol]?.navigate ?? other?.navigate;
    const model = other?.[kind];
    if (model) {
      note(
        `http.${protocol}.${kind}`,
        'assumed',
        "The headers follow the template's other version of HTTP",
      );
      return protocol === 'http1' ? asHttp1(model) : model;
    }
    if (kind === 'navigate' || !navigation) return undefined;
    // Only a browser has two kinds of request.
    const layout = find(protocol, 'navigate') as RequestLayout;
    if (!layout.headers.some((line) => /^sec-fetch-mode:/i.test(line))) return layout;
    note(`http.${protocol}.fetch`, 'assumed', 'The headers follow those of a navigation');
    return asFetch(layout);
  }

  let hasHeaders = false;
  const layoutOf = (protocol: Protocol, kind: RequestKind): Layout => {
    const found = find(protocol, kind);
    hasHeaders ||= found !== undefined;
    const layout = withDecodableCodings(found ?? { headers: ['Host', '*'] });
    if (protocol === 'http2')
      return new Layout({
        ...layout,
        headers: layout.headers.filter((line) => !HTTP1_ONLY.test(line)),
      });
    const hasHost = layout.headers.some((line) => line.toLowerCase() === 'host');
    return new Layout(hasHost ? layout : { ...layout, headers: ['Host', ...layout.headers] });
  };
  const layouts = {
    http1: { navigate: layoutOf('http1', 'navigate'), fetch: layoutOf('http1', 'fetch') },
    http2: { navigate: layoutOf('http2', 'navigate'), fetch: layoutOf('http2', 'fetch') },
  };
  if (!hasHeaders)
    note(
      'http.headers',
      'assumed',
      'The template has no headers. Yours go out in your order, and no User-Agent is added',
    );

  const http2 = spec?.http2 ?? PLAIN_HTTP2;
  return {
    http2,
    localSettings: localSettingsOf(http2),
    layouts,
    lastHeaders: hasHeaders
      ? []
      : [
          ['Accept', '*/*'],
          ['Accept-Encoding', ['gzip', 'deflate', 'br', 'zstd'].filter(canDecode).join(', ')],
        ],
    formBoundary: spec?.formBoundary ?? '------------------------xxxxxxxxxxxxxxxx',
    unsupported,
  };
}

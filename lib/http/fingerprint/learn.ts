// From the recorded connections of one client to the http section of its spec.
import {
  readHttpSpec,
  type Http2Spec,
  type HttpSpec,
  type RequestLayouts,
} from '../../impersonate/spec/http-spec';
import { valuesOf } from '../client/exchange';
import type { RequestKind } from '../client/request';
import { INITIAL_WINDOW } from '../h2/frames';
import { learnHpack } from './learn-hpack';
import { learnLayout, valueIn } from './learn-layout';
import { Recording, type RecordedRequest } from './recording';

/** Undefined for an image, a style sheet and the like. A client that is no browser only navigates. */
export function kindOfRequest(request: RecordedRequest): RequestKind | undefined {
  if ((valueIn(request, 'sec-fetch-mode') ?? 'navigate') === 'navigate') return 'navigate';
  return (valueIn(request, 'sec-fetch-dest') ?? 'empty') === 'empty' ? 'fetch' : undefined;
}

function learnLayouts(recordings: Recording[]): RequestLayouts {
  const requests = recordings.flatMap((each) => each.requests);
  const ofKind = (kind: RequestKind): RecordedRequest[] =>
    requests.filter((request) => kindOfRequest(request) === kind);
  const fetch = learnLayout(ofKind('fetch'), recordings[0]?.opening);
  // Node's own fetch says that it is a script's, and makes no other kind of request.
  const navigate = learnLayout(ofKind('navigate'), recordings[0]?.opening, fetch) ?? fetch;
  return { navigate, fetch };
}

function learnHttp2(recordings: Recording[]): Http2Spec | undefined {
  const { opening, requests: [first] = [] } = recordings[0] ?? {};
  if (!opening || !first?.http2) return undefined;
  const requests = recordings.flatMap((each) => each.requests);
  const { windowUpdate = 0 } = first.http2;
  return {
    ...opening,
    pseudoHeaderOrder: first.headers.map(([name]) => name).filter((name) => name.startsWith(':')),
    firstStream: first.http2.stream,
    // A small one only makes up for a part of the response that was read.
    streamWindowUpdate: windowUpdate > INITIAL_WINDOW ? windowUpdate : undefined,
    splitCookies: requests.some(({ headers }) => valuesOf(headers, 'cookie').length > 1),
    hpack: learnHpack(recordings),
    ...learnLayouts(recordings),
  };
}

function learnBoundary(requests: RecordedRequest[]): string | undefined {
  for (const request of requests) {
    const [, start, random] =
      /boundary=(-+[a-z]*boundary|-+)(\w{16,})$/i.exec(
        valueIn(request, 'content-type')?.slice(0, 120) ?? '',
      ) ?? [];
    if (random && !/x/i.test(start as string))
      return start + (/^[0-9a-f]+$/.test(random) ? 'x' : 'X').repeat(random.length);
  }
  return undefined;
}

/** Undefined if the client has made no request, or one that no spec can describe. */
export function learnHttpSpec(all: Recording[]): HttpSpec | undefined {
  const recordings = all.filter(({ requests }) => requests.length > 0);
  if (recordings.length === 0) return undefined;
  const http1 = recordings.filter(({ opening }) => !opening);
  const learned = {
    http2: learnHttp2(recordings.filter(({ opening }) => opening)),
    http1: http1.length > 0 ? learnLayouts(http1) : undefined,
    formBoundary: learnBoundary(recordings.flatMap(({ requests }) => requests)),
  };
  try {
    return readHttpSpec(learned, 'http');
  } catch {
    return undefined;
  }
}

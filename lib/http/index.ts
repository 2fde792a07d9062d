export { createClient, type Client, type ClientOptions } from './client/client';
export type { CookieJar } from './client/fetch';
export type { UnsupportedHttpFeature } from './client/profile';
export type { FetchInit, RequestKind } from './client/request';
export {
  getHttpFingerprint,
  trackHttpFingerprints,
  type Http2Fingerprint,
  type HttpFingerprint,
  type TrackHttpOptions,
} from './fingerprint/track';

import assert from 'node:assert/strict';
import { getClientHello, impersonate, trackClientHellos } from 'tlscraft';
import { ca } from '../support/fixtures';
import { createServer, handshake } from '../support/tls';

export const PROFILES = ['chrome', 'firefox', 'safari'];
/** What the real browsers send. Safari's is worked out from its published fields. */
export const JA4 = {
  chrome: 't13d1517h2_8daaf6152771_cb7bf5808d99',
  firefox: 't13d1617h2_86a278354501_3cbfd9057e0d',
  safari: 't13d2013h2_a09f3c656075_7f0f34a4126d',
};
/** Every profile lists this group, and none sends a share for it. */
export const RETRY = { ecdhCurve: 'P-384' };

export const as = (template, options = {}) => impersonate(template, { ca, ...options }).tlsOptions;

export function trackingServer(options = {}) {
  const server = createServer(options);
  trackClientHellos(server);
  return server;
}

export async function helloOf(tlsOptions, server = trackingServer()) {
  const { client, peer } = await handshake(server, tlsOptions);
  assert.equal(client.authorized, true);
  return getClientHello(peer)!;
}

export function specWith(extensions: object[] = [], fields = {}): any {
  const basics = [
    { type: 43, values: [772, 771] },
    { type: 10, values: [29, 23, 24] },
    { type: 51, values: [29] },
    { type: 13, values: [0x403, 0x804] },
    { type: 65281 },
  ];
  const replaced = basics.filter(({ type }) => !extensions.some((each: any) => each.type === type));
  return {
    version: 1,
    cipherSuites: [0x1301, 0xc02b, 0xc02f],
    extensions: [...extensions, ...replaced],
    ...fields,
  };
}

/** Chrome's, without h2 and so without ALPS. */
export const CHROME_HTTP1_JA4 = 't13d1516h1_8daaf6152771_5b37b36a67c0';

import assert from 'node:assert/strict';
import * as net from 'node:net';
import * as tls from 'node:tls';
import {
  addCustomExtension,
  constants,
  getPeerExtensions,
  isPredefinedExtension,
  TlsAlert,
} from 'tlscraft';
import { clientContext } from '../support/tls';
import { CH, EE, register, TYPE } from './support';

describe('custom extensions: arguments', () => {
  const bothVersions = constants.SSL_EXT_TLS1_3_ONLY | constants.SSL_EXT_TLS1_2_AND_BELOW_ONLY;
  const refused = [
    [{ extensionType: -1 }, 'OUT_OF_RANGE', /extensionType/],
    [{ extensionType: 65536 }, 'OUT_OF_RANGE', /0 to 65535/],
    [{ extensionType: 1.5 }, 'OUT_OF_RANGE', /integer/],
    [{ extensionType: '1' }, 'INVALID_ARG_TYPE', /a string/],
    [{ extensionType: 16 }, 'PREDEFINED_EXTENSION', /16/],
    [{ extensionType: 65000 }, 'UNUSABLE_EXTENSION', /CryptoPro/],
    [{ context: 0 }, 'INVALID_ARG_VALUE', /no message/],
    [{ context: constants.SSL_EXT_TLS1_3_ONLY }, 'INVALID_ARG_VALUE', /no message/],
    [{ context: CH | bothVersions }, 'INVALID_ARG_VALUE', /every version/],
    [{ context: CH | constants.SSL_EXT_DTLS_ONLY }, 'INVALID_ARG_VALUE', /every version/],
    [{ context: 0x10000 }, 'OUT_OF_RANGE', /context/],
    [{ data: 'text' }, 'INVALID_ARG_TYPE', /data/],
    [{ data: Buffer.alloc(0), add() {} }, 'INVALID_ARG_VALUE', /not both/],
    [{ data: Buffer.alloc(61_437) }, 'PAYLOAD_TOO_LARGE', /61440/],
    [{ add: 1 }, 'INVALID_ARG_TYPE', /add/],
    [{ parse: {} }, 'INVALID_ARG_TYPE', /parse/],
  ] as const;
  for (const [options, code, message] of refused) {
    it(`gives ${code} for ${Object.keys(options)} (${message.source})`, () => {
      assert.throws(() => register(clientContext(), options as any), {
        code: `ERR_TLSCRAFT_${code}`,
        message,
      });
    });
  }

  it('refuses a duplicate, and static payloads that are too large together', () => {
    const context = clientContext();
    const data = Buffer.alloc(40_000);
    register(context, { context: CH, data });
    assert.throws(() => register(context.context), { code: 'ERR_TLSCRAFT_DUPLICATE_EXTENSION' });
    const second = { extensionType: TYPE + 1, data };
    assert.throws(() => register(context, { ...second, context: CH }), {
      code: 'ERR_TLSCRAFT_PAYLOAD_TOO_LARGE',
    });
    register(context, { ...second, context: EE });
  });

  it('refuses wrong and look-alike targets', () => {
    const real = clientContext().context;
    const prototype = Object.getPrototypeOf(real);
    const lookAlikes = [
      Object.create(prototype),
      Object.create(real),
      new Proxy(real, {}),
      { _external: real._external },
    ];
    const fakeServer = Object.create(tls.Server.prototype);
    const others = [
      undefined,
      null,
      1,
      'x',
      {},
      [],
      net.createServer(),
      fakeServer,
      { context: null },
    ];
    for (const target of [
      ...others,
      ...lookAlikes,
      ...lookAlikes.map((context) => ({ context })),
    ]) {
      assert.throws(() => register(target), {
        name: 'TypeError',
        code: 'ERR_TLSCRAFT_INVALID_TARGET',
      });
    }
  });

  it('refuses a closed context', () => {
    const context = clientContext();
    register(context).remove();
    context.context.close();
    assert.throws(() => register(context), { code: 'ERR_TLSCRAFT_CONTEXT_CLOSED' });
  });

  it('lets an extension be removed from a context that has been closed', () => {
    const context = clientContext();
    const registration = register(context);
    context.context.close();
    assert.doesNotThrow(() => registration.remove());
  });

  it('checks the other arguments', () => {
    assert.throws(() => addCustomExtension(clientContext(), null as any), TypeError);
    assert.throws(() => getPeerExtensions({} as any), { code: 'ERR_TLSCRAFT_INVALID_ARG_TYPE' });
    assert.throws(() => isPredefinedExtension(70000), RangeError);
    for (const alert of ['toString', 'close_notify', 0, undefined]) {
      assert.throws(() => new TlsAlert(alert as any), { code: 'ERR_TLSCRAFT_INVALID_ARG_VALUE' });
    }
  });

  it('knows the predefined types', () => {
    assert.deepEqual([0, 18, 43, 50, TYPE].map(isPredefinedExtension), [
      true,
      true,
      true,
      true,
      false,
    ]);
  });

  it("has OpenSSL's fifteen flags", () => {
    assert.deepEqual(
      Object.values(constants),
      Array.from({ length: 15 }, (_, bit) => 1 << bit),
    );
    assert.equal(constants.SSL_EXT_CLIENT_HELLO, 0x80);
  });
});

import assert from 'node:assert/strict';
import { constants } from 'node:crypto';
import { onVerifyCertificate, TlsAlert } from 'tlscraft';
import { identity } from '../support/fixtures';
import {
  assertAlert,
  attempt,
  captureWarnings,
  clientContext,
  createServer,
  handshake,
  VERSIONS,
} from '../support/tls';

function verifying(target, listener) {
  onVerifyCertificate(target, listener);
  return target;
}

for (const maxVersion of VERSIONS) {
  describe(`onVerifyCertificate on ${maxVersion}`, () => {
    const serving = (name, options = {}) =>
      createServer({ ...identity(name), maxVersion, ...options });

    it('sees the whole chain and the verdict, once', async () => {
      const seen: any[] = [];
      const secureContext = verifying(clientContext(), (...args) => void seen.push(args));
      const { client } = await handshake(serving('chained'), { secureContext });
      const [[{ valid, errors, chain }, socket]] = seen;
      assert.deepEqual(
        [seen.length, valid, errors, socket === client, client.authorized],
        [1, true, [], true, true],
      );
      assert.deepEqual(
        chain.map(({ subject }) => subject),
        ['CN=chained', 'CN=tlscraft test intermediate', 'CN=tlscraft test root'],
      );
    });

    it('keeps a bad verdict unless the listener says true', async () => {
      let error;
      const secureContext = verifying(clientContext(), (result) => void ({ error } = result));
      assert.equal(
        (await attempt(serving('stranger'), { secureContext })).clientError.code,
        'DEPTH_ZERO_SELF_SIGNED_CERT',
      );
      assert.deepEqual([error.code, error.depth], ['DEPTH_ZERO_SELF_SIGNED_CERT', 0]);
    });

    it('refuses a valid chain, even without rejectUnauthorized', async () => {
      const secureContext = verifying(
        verifying(clientContext(), () => true),
        () => false,
      );
      const { clientError, serverError } = await attempt(serving('server'), {
        secureContext,
        rejectUnauthorized: false,
      });
      assert.equal(clientError.code, 'ERR_TLSCRAFT_CERTIFICATE_REJECTED');
      assertAlert(serverError, 'bad_certificate');
    });

    it('accepts on both sides, and a resumed session keeps that without asking', async () => {
      let calls = 0;
      const accept = () => ++calls > 0;
      const server = verifying(serving('stranger', { requestCert: true }), accept);
      const secureContext = verifying(clientContext(identity('stranger')), accept);
      const first = await handshake(server, { secureContext });
      const second = await handshake(server, { secureContext, session: first.session });
      assert.deepEqual(
        [first.client, first.peer, second.client, second.peer].map((each) => each.authorized),
        [true, true, true, true],
      );
      assert.deepEqual([second.client.isSessionReused(), calls], [true, 2]);
    });

    it('still checks the host name after acceptance', async () => {
      const secureContext = verifying(clientContext(), () => true);
      const { clientError } = await attempt(serving('stranger'), {
        secureContext,
        servername: 'other.test',
      });
      assert.equal(clientError.code, 'ERR_TLS_CERT_ALTNAME_INVALID');
    });

    it('sends the alert that a server throws', async () => {
      let alert;
      const server = verifying(serving('server', { requestCert: true }), () => {
        throw alert;
      });
      const same = [
        'certificate_revoked',
        'certificate_expired',
        'certificate_unknown',
        'unknown_ca',
        'unsupported_certificate',
        'decrypt_error',
        'handshake_failure',
        'internal_error',
      ];
      for (const name of [...same, 'access_denied']) {
        alert = new TlsAlert(name as any);
        const { serverError, clientError } = await attempt(server, identity('client'));
        assert.equal(serverError.cause, alert);
        assertAlert(clientError, same.includes(name) ? name : 'bad_certificate');
      }
    });

    it('takes no other truthy value for acceptance', async () => {
      for (const listener of [async () => 1, () => 1]) {
        const { clientError } = await attempt(serving('stranger'), {
          secureContext: verifying(clientContext(), listener),
        });
        assert.equal(clientError.code, 'ERR_TLSCRAFT_INVALID_CALLBACK_RESULT');
      }
    });
  });
}

describe('onVerifyCertificate', () => {
  it('judges a certificate that a renegotiation asks for', async () => {
    captureWarnings();
    const secureOptions = constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION;
    const server = verifying(createServer({ maxVersion: 'TLSv1.2', secureOptions }), () => false);
    const { peer } = await handshake(server, identity('client'));
    const failed = new Promise<any>((resolve) => peer.on('error', resolve));
    peer.renegotiate({ requestCert: true }, () => {});
    assert.equal((await failed).code, 'ERR_TLSCRAFT_CERTIFICATE_REJECTED');
  });
});

// Takes OpenSSL's hellos through the steps that one connection has: a template's shape, ECH, or both.
import { codedError, messageOf } from '../../base/errors';
import { Connection } from '../../connection/connection';
import { isPredefinedExtension } from '../../extensions/register';
import { featureBinding } from '../../runtime/binding';
import {
  ParsedHello,
  writeClientHello,
  type ClientHello,
  type HelloFields,
} from '../../wire/client-hello';
import { Extension } from '../../wire/constants';
import { fieldsOf } from '../ech/hellos';

/** Makes a hello to send from one that OpenSSL could have made. */
export type Shape = (own: ClientHello) => HelloFields;

export interface Template {
  /** `hasCertificate` is whether the connection could send one. */
  shape(hasCertificate: boolean): Shape;
  /** The types of ALPS in the last hello, whose answers it wants to see. */
  settingsTypes(): number[];
}

export interface Enclosure {
  inner(own: ClientHello, shape: Shape): HelloFields;
  /** `inner` has its binder now, and `earlier` is the transcript before it. */
  outer(inner: Buffer, earlier: Buffer): Buffer;
}

const asItIs: Shape = (own) => own;

/** Where OpenSSL owns that type, the addon makes it send GREASE, which must not reach the wire. */
function withoutOpenSslEch(hello: ClientHello): ClientHello {
  if (!isPredefinedExtension(Extension.encryptedClientHello)) return hello;
  const extensions = hello.extensions.filter(({ type }) => type !== Extension.encryptedClientHello);
  return new ParsedHello(writeClientHello({ ...fieldsOf(hello), extensions }));
}

export class Rewriting {
  template: Template | undefined;
  enclosure: Enclosure | undefined;

  constructor(private readonly connection: Connection) {}

  static start(
    connection: Connection,
    purpose: 'rewrite' | 'reportAnswers' | 'enclose',
  ): Rewriting {
    native().rewriteHellos(connection.id, purpose);
    return connection.state(Rewriting) ?? connection.setState(new Rewriting(connection));
  }

  /** A hello that resumes ends with pre_shared_key, and needs a new binder. */
  rewrite(
    original: Buffer,
    hasCertificate: boolean,
  ): { hello: Buffer; resumes: boolean; settingsTypes: number[] } | undefined {
    return this.orFail(() => {
      const { template, enclosure } = this;
      const own = withoutOpenSslEch(new ParsedHello(original));
      const shape = template?.shape(hasCertificate) ?? asItIs;
      const fields = enclosure ? enclosure.inner(own, shape) : shape(own);
      return {
        hello: writeClientHello(fields),
        resumes: fields.extensions.at(-1)?.type === Extension.preSharedKey,
        settingsTypes: template?.settingsTypes() ?? [],
      };
    });
  }

  orFail<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (cause) {
      const message = `The ClientHello could not be rewritten: ${messageOf(cause)}`;
      return void this.connection.fail(codedError('REWRITE_FAILED', message, { cause }));
    }
  }
}

const native = featureBinding<{ rewriteHellos(connection: number, purpose: string): void }>({
  rewriteHello: (connection: Connection, original: Buffer, hasCertificate: boolean) =>
    connection.state(Rewriting)?.rewrite(original, hasCertificate),
  encloseHello(connection: Connection, inner: Buffer, earlier: Buffer) {
    const rewriting = connection.state(Rewriting);
    return rewriting?.orFail(() => rewriting.enclosure?.outer(inner, earlier));
  },
});

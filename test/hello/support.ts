import {
  encodeNumbers,
  encodeProtocols,
  encodeVector,
  writeClientHello,
} from '../support/write-hello';

export { toRecords } from '../support/write-hello';

export const sni = (name: string) => ({
  type: 0,
  data: encodeVector(2, Buffer.of(0), encodeVector(2, Buffer.from(name, 'latin1'))),
});
export const alpn = (...names: string[]) => ({ type: 16, data: encodeProtocols(names) });
export const versions = (...ids: number[]) => ({ type: 43, data: encodeNumbers(1, 2, ids) });
export const groups = (...ids: number[]) => ({ type: 10, data: encodeNumbers(2, 2, ids) });
export const schemes = (...ids: number[]) => ({ type: 13, data: encodeNumbers(2, 2, ids) });
export const empty = (type: number) => ({ type, data: Buffer.alloc(0) });

export function helloWith(extensions: { type: number; data: Buffer }[], fields = {}) {
  const basics = { legacyVersion: 0x303, random: Buffer.alloc(32, 9), sessionId: Buffer.alloc(0) };
  return writeClientHello({
    ...basics,
    cipherSuites: [0xc02b],
    compressionMethods: [0],
    extensions,
    ...fields,
  });
}

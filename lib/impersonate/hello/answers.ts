// Names a server's choice when it was only advertised.
import type { Choice } from '../../wire/choices';
import type { ClientHello } from '../../wire/client-hello';
import { Extension } from '../../wire/constants';
import { tlsNames } from '../../wire/names';

const NAMES = {
  cipherSuite: ['cipher suite', tlsNames.cipherSuite],
  compressionMethod: ['compression method', (): undefined => undefined],
  extension: ['extension', tlsNames.extension],
  group: ['group', tlsNames.group],
  keyShare: ['key share', tlsNames.group],
  signatureScheme: ['signature scheme', tlsNames.signatureScheme],
  version: ['version', tlsNames.version],
} as const;

export function describeChoice({ kind, id }: Choice): string {
  const [label, nameOf] = NAMES[kind];
  const name = nameOf(id);
  return name ? `${label} ${name} (${id})` : `${label} ${id}`;
}

/** The protocol of an ALPN answer, if OpenSSL's own hello did not offer it. */
export function unofferedProtocol(
  { kind, id, data }: Choice,
  own: ClientHello,
): string | undefined {
  const protocol =
    kind === 'extension' && id === Extension.alpn ? data?.toString('latin1', 3) : undefined;
  return protocol !== undefined && !own.alpnProtocols.includes(protocol) ? protocol : undefined;
}

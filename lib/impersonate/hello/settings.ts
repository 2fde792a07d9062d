// ALPS (draft-vvv-tls-alps): settings for the protocol that ALPN chose, inside the handshake.
import { EMPTY, Extension, Handshake } from '../../wire/constants';
import { extensionsIn } from '../../wire/extensions';
import { Writer } from '../../wire/writer';
import type { PlannedExtension } from '../plan/draft';

export interface AgreedSettings {
  type: number;
  /** The server's settings. */
  data: Buffer;
  /** Whether the offer covers the protocol that the server chose, and it took only one code point. */
  isValid: boolean;
}

export function agreedSettingsIn(
  encryptedExtensions: Buffer,
  offers: readonly PlannedExtension[],
): AgreedSettings | undefined {
  const answers = extensionsIn(encryptedExtensions, true);
  const [answer, another] = answers.filter(({ type }) =>
    offers.some((offer) => offer.type === type),
  );
  if (!answer) return undefined;
  const protocol = answers.find(({ type }) => type === Extension.alpn)?.data.toString('latin1', 3);
  const covered = offers.find(({ type }) => type === answer.type)?.onlyWith ?? [];
  return { ...answer, isValid: !another && protocol !== undefined && covered.includes(protocol) };
}

/** The client's EncryptedExtensions. Chrome's settings are empty. */
export function ownSettingsMessage(type: number): Buffer {
  const writer = new Writer(10).uint(1, Handshake.encryptedExtensions);
  return writer.nested(3, () => writer.nested(2, () => writer.entry(type, EMPTY))).finish();
}

/** After the group and the length. OpenSSL has checked the form by now. */
export function serverShareIn(serverHello: Buffer): Buffer {
  return (
    extensionsIn(serverHello, true)
      .find(({ type }) => type === Extension.keyShare)
      ?.data.subarray(4) ?? EMPTY
  );
}

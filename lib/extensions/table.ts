// The addon's copy of a context's extensions, which saves it most calls into JavaScript.
import type { Connection } from '../connection/connection';
import { binding, type Latin1 } from '../runtime/binding';
import type { NativeContext } from '../runtime/internals';
import { ANSWERS_ONLY, constants } from './constants';
import type { ReceivedExtension, RegisteredExtension } from './types';

export interface ExtensionTable {
  /** The addon names an extension by its index here. */
  readonly extensions: readonly RegisteredExtension[];
  /** The addon serves it alone, and what the peer sent is read back when asked for. */
  readonly isStatic: boolean;
}

type Row = [type: number, mask: number, sentIn: number, payload: Uint8Array | undefined];

interface TableBinding {
  setExtensionTable(context: NativeContext, rows: Row[]): void;
  takeReceivedExtensions(connection: number): Latin1;
}

/** Applies to the context's later connections. */
export function setTable(
  context: NativeContext,
  extensions: readonly RegisteredExtension[],
): ExtensionTable {
  // All or none, since their sizes are summed in one place.
  const isStatic = !extensions.some(
    ({ add, parse, context: mask }) => add ?? parse ?? mask & ANSWERS_ONLY,
  );
  const rows = extensions.map(({ extensionType, context: mask, data, add }): Row => [
    extensionType,
    mask,
    // A server may only answer what was offered, so a client that only reads still offers.
    (data ?? add) ? mask : mask & constants.SSL_EXT_CLIENT_HELLO,
    isStatic ? (data ?? new Uint8Array()) : undefined,
  ]);
  binding<TableBinding>().setExtensionTable(context, rows);
  return { extensions, isStatic };
}

export function takeReceived(connection: Connection): ReceivedExtension[] {
  const bytes = binding<TableBinding>().takeReceivedExtensions(connection.id);
  const field = (at: number): number => (bytes.charCodeAt(at) << 8) | bytes.charCodeAt(at + 1);
  const received: ReceivedExtension[] = [];
  for (let at = 0; at < bytes.length; at += 6 + field(at + 4)) {
    const data = bytes.slice(at + 6, at + 6 + field(at + 4));
    received.push({ extensionType: field(at), context: field(at + 2), data });
  }
  return received;
}

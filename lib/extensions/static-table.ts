// Extensions without callbacks are served by the addon alone, and read back when asked for.
import { binding, type Latin1 } from '../runtime/binding';
import type { Connection } from '../runtime/connection';
import { ANSWERS_ONLY, constants } from './constants';
import type { CustomExtensionOptions, ReceivedExtension } from './types';

export type StaticTable = { readonly kind: 'extension table' };

interface TableBinding {
  makeExtensionTable(
    entries: [type: number, mask: number, sentIn: number, Uint8Array][],
  ): StaticTable;
  useExtensionTable(connection: number, table: StaticTable): void;
  takeReceivedExtensions(connection: number): Latin1;
}

/** Undefined if any of the extensions needs JavaScript. */
export function makeStaticTable(extensions: CustomExtensionOptions[]): StaticTable | undefined {
  if (extensions.some(({ add, parse, context }) => add ?? parse ?? context & ANSWERS_ONLY))
    return undefined;
  return binding<TableBinding>().makeExtensionTable(
    extensions.map(({ extensionType, context, data }) => [
      extensionType,
      context,
      data ? context : context & constants.SSL_EXT_CLIENT_HELLO,
      data ?? new Uint8Array(),
    ]),
  );
}

export function useStaticTable(connection: Connection, table: StaticTable): void {
  binding<TableBinding>().useExtensionTable(connection.id, table);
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

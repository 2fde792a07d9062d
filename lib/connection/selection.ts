// A server's SNICallback, addContext and setKeyCert select a second context for one connection.
import { warn } from '../base/warnings';
import { binding } from '../runtime/binding';
import { isNativeContext, type NativeContext } from '../runtime/contexts';
import { Connection } from './connection';
import { ContextState, type ContextFeature } from './context-state';

const warnedAbout = new WeakSet<ContextFeature>();

export function warnOfDeadFeature(feature: ContextFeature, api = feature.api): void {
  if (warnedAbout.has(feature)) return;
  warnedAbout.add(feature);
  warn(
    'SNI_CONTEXT',
    `${api} has no effect on a context that SNICallback, addContext or setKeyCert ` +
      'selects: Node takes only the certificate, key and CAs from it. Call it on the server.',
  );
}

const featuresOf = (native: unknown): readonly ContextFeature[] =>
  ContextState.find(native)?.features ?? [];

export function watchContextSelection(connection: Connection): void {
  connection.node.onContextSelected((selected, copy) => {
    const own = connection.node.context;
    const isOurs = featuresOf(selected).length + featuresOf(own).length > 0;
    if (!isOurs || !isNativeContext(selected)) return copy(false);
    if (selected === own) return copy(true);
    binding().makeRoomForCertificate(connection.id, selected);
    takeFromSelected(connection, selected, () => copy(true));
  });
}

/** Brings a selected context's features to the connection, while `copy` takes what Node would. */
export function takeFromSelected(
  connection: Connection,
  selected: NativeContext,
  copy: () => void,
): void {
  const undo: (() => void)[] = [];
  for (const feature of featuresOf(selected).filter(({ active }) => active)) {
    if (feature.attachThroughSni) feature.attachThroughSni(connection);
    else if (feature.lendTo) undo.push(feature.lendTo(connection));
    else warnOfDeadFeature(feature);
  }
  try {
    copy();
  } finally {
    for (const each of undo) each();
  }
}

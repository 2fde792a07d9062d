import * as tls from 'node:tls';
import { codedError } from '../base/errors';
import { isObject, kindOf } from '../base/validate';
import { binding } from '../runtime/binding';
import {
  isNativeContext,
  type InternalServer,
  type NativeContext,
} from '../runtime/node-internals';
import { ContextState } from './context-state';
import { startPairing } from './pairing';

/** A `tls.SecureContext`, a TLS, HTTPS or HTTP/2 server, or a context's raw `context`. */
export type Target = tls.SecureContext | tls.Server;

export interface Registration {
  /** Takes the registration out of later handshakes. A second call does nothing. */
  remove(): void;
}

/** Sets something on a context, and returns how to take it back if it can be. */
type Apply = (context: ContextState) => (() => void) | void;

interface ServerSetting {
  apply: Apply;
  undo: ReturnType<Apply>;
}

const serverSettings = new WeakMap<tls.Server, Map<unknown, ServerSetting>>();

function isServer(target: unknown): target is InternalServer {
  return target instanceof tls.Server && '_sharedCreds' in target;
}

/** The target's native context as it is now. */
export function resolveTarget(target: unknown): NativeContext {
  const holder: unknown = isServer(target) ? target._sharedCreds : target;
  const native = isObject(holder) && 'context' in holder ? holder.context : holder;
  if (isNativeContext(native)) {
    binding().identifyContext(native);
    return native;
  }
  if (native === null && isObject(holder) && holder.singleUse === true) {
    throw codedError('CONTEXT_CLOSED', 'The secure context was closed with its only connection');
  }
  throw codedError(
    'INVALID_TARGET',
    'target must be a tls.SecureContext, its .context, or a TLS, HTTPS or HTTP/2 server, ' +
      `but is ${kindOf(target)}`,
  );
}

/** `setSecureContext()` assigns `_sharedCreds`. If a setting fails, the old context stays. */
function followContextChanges(server: InternalServer): Map<unknown, ServerSetting> {
  const settings = new Map<unknown, ServerSetting>();
  const earlier = Object.getOwnPropertyDescriptor(server, '_sharedCreds');
  let current = server._sharedCreds;
  Object.defineProperty(server, '_sharedCreds', {
    configurable: true,
    enumerable: true,
    get: () => current,
    set(next: InternalServer['_sharedCreds']) {
      if (next === current) return;
      const context = ContextState.of(resolveTarget(next));
      const applied = [...settings.values()].map((each) => [each, each.apply(context)] as const);
      // Another copy of the package may follow this server too.
      earlier?.set?.call(server, next);
      for (const [setting, undo] of applied) setting.undo = undo;
      current = next;
    },
  });
  serverSettings.set(server, settings);
  return settings;
}

/**
 * Runs `apply` on the target's context, and on each one that a server gets later. A setting
 * replaces an earlier one with the same `slot`, so that repeated calls do not pile up.
 */
export function applyToTarget(target: unknown, apply: Apply, slot: unknown = apply): Registration {
  const context = ContextState.of(resolveTarget(target));
  startPairing();
  const setting: ServerSetting = { apply, undo: apply(context) };
  const settings = isServer(target)
    ? (serverSettings.get(target) ?? followContextChanges(target))
    : undefined;
  settings?.delete(slot);
  settings?.set(slot, setting);
  return {
    remove() {
      if (settings?.get(slot) === setting) settings.delete(slot);
      setting.undo?.();
      setting.undo = undefined;
    },
  };
}

import type * as tls from 'node:tls';
import { codedError } from '../base/errors';
import { kindOf } from '../base/validate';
import { nameContextsInAgents } from '../runtime/agents';
import { binding } from '../runtime/binding';
import {
  contextIn,
  isNativeContext,
  isServer,
  onContextChange,
  wasClosedWithItsSocket,
  type NativeContext,
} from '../runtime/contexts';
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

/** The target's native context as it is now. */
export function resolveTarget(target: unknown): NativeContext {
  const native = contextIn(target);
  if (isNativeContext(native)) {
    binding().identifyContext(native);
    return native;
  }
  if (wasClosedWithItsSocket(target)) {
    throw codedError('CONTEXT_CLOSED', 'The secure context was closed with its only connection');
  }
  throw codedError(
    'INVALID_TARGET',
    'target must be a tls.SecureContext, its .context, or a TLS, HTTPS or HTTP/2 server, ' +
      `but is ${kindOf(target)}`,
  );
}

function poolNameOf(secureContext: unknown): string | undefined {
  const state = ContextState.find(contextIn(secureContext));
  return state && `:${state.name}:`;
}

/** The state of the target's context, once Node is ready to bring us its sockets. */
export function adoptTarget(target: unknown): ContextState {
  startPairing();
  const native = resolveTarget(target);
  if (!isServer(target)) nameContextsInAgents(poolNameOf);
  return ContextState.of(native);
}

function followContextChanges(server: tls.Server): Map<unknown, ServerSetting> {
  const settings = new Map<unknown, ServerSetting>();
  onContextChange(server, (next) => {
    const context = ContextState.of(resolveTarget(next));
    const applied = [...settings.values()].map((each) => [each, each.apply(context)] as const);
    return () => {
      for (const [setting, undo] of applied) setting.undo = undo;
    };
  });
  serverSettings.set(server, settings);
  return settings;
}

/**
 * Runs `apply` on the target's context, and on each one that a server gets later. A setting
 * replaces an earlier one with the same `slot`, so that repeated calls do not pile up.
 */
export function applyToTarget(target: unknown, apply: Apply, slot: unknown = apply): Registration {
  const context = adoptTarget(target);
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

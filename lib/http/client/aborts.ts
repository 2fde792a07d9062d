const waiting = new WeakMap<AbortSignal, Set<() => void>>();

/** With one listener on the signal, since Node warns of a leak when many requests share it. */
export function onAbort(signal: AbortSignal, action: () => void): () => void {
  let actions = waiting.get(signal);
  if (!actions) {
    waiting.set(signal, (actions = new Set()));
    signal.addEventListener('abort', runAll, { once: true });
  }
  actions.add(action);
  return () => {
    actions.delete(action);
    if (actions.size > 0 || waiting.get(signal) !== actions) return;
    waiting.delete(signal);
    signal.removeEventListener('abort', runAll);
  };
}

function runAll(this: AbortSignal): void {
  for (const action of waiting.get(this) ?? []) action();
}

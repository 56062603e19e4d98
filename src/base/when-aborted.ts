const actionsBySignal = new WeakMap<AbortSignal, Set<() => void>>();

function actionsOf(signal: AbortSignal): Set<() => void> {
  let actions = actionsBySignal.get(signal);
  if (!actions) {
    const waiting = (actions = new Set());
    actionsBySignal.set(signal, actions);
    signal.addEventListener('abort', () => waiting.forEach((action) => action()));
  }
  return actions;
}

/**
 * Like a listener for `abort`, for signals that hundreds of calls share: Node walks all of a signal's
 * listeners to add or remove one. The result withdraws `action`, which must not throw.
 */
export function whenAborted(signal: AbortSignal, action: () => void): () => void {
  const actions = actionsOf(signal).add(action);
  return () => void actions.delete(action);
}

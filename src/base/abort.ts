import { setMaxListeners } from 'node:events';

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

/** A controller whose signal any number of calls may listen to. */
export function sharedAbortController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Aborts with `parent`, or on its own. Abort it when its work is done, so that `parent` lets go of it. */
export function childAbortController(parent: AbortSignal): AbortController {
  const child = sharedAbortController();
  if (parent.aborted) child.abort();
  else parent.addEventListener('abort', () => child.abort(), { signal: child.signal });
  return child;
}

/** The result of `work`, or undefined as soon as `signal` aborts. The work goes on. */
export function untilAborted<T>(signal: AbortSignal, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve(undefined);
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp));
  });
}

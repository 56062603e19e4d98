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
 * Runs `action`, which must not throw, when `signal` aborts. Returns a function that cancels this.
 * Use it for signals that hundreds of calls share, because Node walks all listeners to add or remove one.
 */
export function whenAborted(signal: AbortSignal, action: () => void): () => void {
  const actions = actionsOf(signal).add(action);
  return () => void actions.delete(action);
}

/** Makes a controller whose signal takes any number of listeners without Node's leak warning. */
export function sharedAbortController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/**
 * Makes a controller that also aborts with `parent`. Abort it when its work is done, so that `parent` drops it.
 * `AbortSignal.any` does not serve here: in Node 20, a long-lived parent keeps memory for every child.
 */
export function childAbortController(parent: AbortSignal): AbortController {
  const child = sharedAbortController();
  if (parent.aborted) child.abort();
  else parent.addEventListener('abort', () => child.abort(), { signal: child.signal });
  return child;
}

/** Resolves with the result of `work`, or with undefined as soon as `signal` aborts. The work is not stopped. */
export function untilAborted<T>(signal: AbortSignal, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve(undefined);
    if (signal.aborted) giveUp();
    signal.addEventListener('abort', giveUp);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', giveUp));
  });
}

/** Controllers that have not aborted and are free again. In Node 20, a new one costs a quarter of a gRPC call. */
const spareControllers: AbortController[] = [];

/**
 * Lends `work` a controller that also aborts with `parent`. It is lent again afterwards, so `work` must abort it
 * if it leaves anything running.
 */
export async function withChildController<T>(
  parent: AbortSignal,
  work: (controller: AbortController) => Promise<T>,
): Promise<T> {
  const controller = spareControllers.pop() ?? sharedAbortController();
  if (parent.aborted) controller.abort();
  const stopListening = whenAborted(parent, () => controller.abort());
  try {
    return await work(controller);
  } finally {
    stopListening();
    if (!controller.signal.aborted) spareControllers.push(controller);
  }
}

/** Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const SAME_REQUEST_MS = 500;

/** Aborts at the first SIGINT or SIGTERM. A later repeat of that signal ends the process at once. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const stop = (name: NodeJS.Signals): void => {
    setTimeout(() => process.off(name, stop), SAME_REQUEST_MS).unref();
    controller.abort();
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  return controller.signal;
}

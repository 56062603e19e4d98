/** Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const SAME_REQUEST_MS = 500;

/** Aborts at the first SIGINT or SIGTERM. The same signal, a moment later, ends the process at once, as usual. */
export function stopRequest(): { signal: AbortSignal; requested: Promise<void> } {
  const controller = new AbortController();
  const requested = new Promise<void>((resolve) => {
    const stop = (name: NodeJS.Signals): void => {
      setTimeout(() => process.off(name, stop), SAME_REQUEST_MS).unref();
      controller.abort();
      resolve();
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
  return { signal: controller.signal, requested };
}

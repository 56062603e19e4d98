/** Under `npm run`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const SAME_REQUEST_MS = 500;

/** Asks for a clean stop at the first SIGINT or SIGTERM. A later repeat of that signal ends the process at once. */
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

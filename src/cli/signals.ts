/** Aborts at the first SIGINT or SIGTERM. The same signal again ends the process at once, as usual. */
export function stopRequest(): { signal: AbortSignal; requested: Promise<void> } {
  const controller = new AbortController();
  const requested = new Promise<void>((resolve) => {
    const stop = (): void => {
      controller.abort();
      resolve();
    };
    process.once('SIGINT', stop).once('SIGTERM', stop);
  });
  return { signal: controller.signal, requested };
}

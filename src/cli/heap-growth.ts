import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_BYTES = 128 * 2 ** 20;
const CHECK_MS = 250;

/**
 * By default V8 lets the heap grow to four times what is in use before it collects, whatever the budgets say.
 * A small heap keeps more slack, because collecting it each time it grows by half costs gRPC a third more time.
 */
export function limitHeapGrowth(): void {
  let current: number | undefined;
  const adjust = (): void => {
    const { used_heap_size: used, external_memory: buffers } = getHeapStatistics();
    const percent = used + buffers > LARGE_BYTES ? 50 : 150;
    if (percent !== current) setFlagsFromString(`--heap-growing-percent=${(current = percent)}`);
  };
  setInterval(adjust, CHECK_MS).unref();
}

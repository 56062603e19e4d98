import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';

const LARGE_HEAP_BYTES = 128 * 2 ** 20;
/** Node 20 stops growing the young generation just above this size. Node 24 would let it grow four times as large. */
const LARGE_NEW_SPACE_BYTES = 28 * 2 ** 20;
const CHECK_MS = 250;

/**
 * By default V8 lets the heap grow to four times what is in use before it collects, which would defeat our memory budgets.
 * A small heap keeps more slack, because collecting it each time it grows by half costs gRPC a third more time.
 */
export function limitHeapGrowth(): void {
  let current = '';
  const adjust = (): void => {
    const { used_heap_size: used, external_memory: buffers } = getHeapStatistics();
    const newSpace = getHeapSpaceStatistics().find(({ space_name: name }) => name === 'new_space');
    const percent = used + buffers > LARGE_HEAP_BYTES ? 50 : 150;
    const factor = (newSpace?.space_size ?? 0) > LARGE_NEW_SPACE_BYTES ? 1 : 2;
    const flags = `--heap-growing-percent=${percent} --semi-space-growth-factor=${factor}`;
    if (flags !== current) setFlagsFromString((current = flags));
  };
  setInterval(adjust, CHECK_MS).unref();
}

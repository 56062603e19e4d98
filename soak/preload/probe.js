// Answers each line on stdin with what the process holds after a full collection. Needs --expose-gc.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

/** LevelDB keeps tables open as it likes, up to a limit of its own. A deleted one does not match. */
function isTable(descriptor) {
  try {
    return readlinkSync(`/proc/self/fd/${descriptor}`).endsWith('.ldb');
  } catch {
    // It has been closed meanwhile.
    return false;
  }
}

createInterface(process.stdin).on('line', async () => {
  // Buffers and native objects are freed a moment after the collection that finds them.
  for (let pass = 0; pass < 2; pass++) await sleep(100, globalThis.gc());
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  // Without mapped files, which the kernel can take back at any time.
  const [, residentKiB] = /RssAnon:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
  const sample = {
    heap: (heapUsed + external) / 2 ** 20,
    resident: residentKiB / 2 ** 10,
    handles: process.getActiveResourcesInfo().length,
    descriptors: readdirSync('/proc/self/fd').filter((number) => !isTable(number)).length,
  };
  console.log(JSON.stringify(sample));
});
// A server must not outlive the run that started it.
process.stdin.on('end', () => process.exit(1));

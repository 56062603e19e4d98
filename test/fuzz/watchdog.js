// Runs in a thread of its own, because no timer can end a loop in the thread that loops.
import { writeSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';

/** Below Jest's own limit, and far above what any input takes on a busy machine. */
const MAX_SECONDS = 45;

let underWay;
let seconds = 0;

parentPort.on('message', (name) => {
  underWay = name;
  seconds = 0;
});

setInterval(() => {
  if (underWay === undefined || ++seconds < MAX_SECONDS) return;
  writeSync(2, `${underWay} has not ended in ${MAX_SECONDS} seconds\n`);
  process.kill(process.pid, 'SIGKILL');
}, 1000);

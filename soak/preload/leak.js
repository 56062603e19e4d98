// A planted leak of each thing that the load measures. It goes by time, so that a slow machine shows it too.
import { openSync } from 'node:fs';

const kept = [];
setInterval(() => {
  kept.push(
    Buffer.alloc(2 ** 20, 1),
    openSync('/dev/null'),
    setInterval(() => undefined, 3_600_000),
  );
}, 1000);

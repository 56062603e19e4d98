import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { afterEach, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { openAt } from '../support/backends.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';

const realBatch = ClassicLevel.prototype.batch;

afterEach(() => {
  jest.restoreAllMocks();
});

export const open = (datadir = tempFolder(), options = {}) => openAt(datadir, { lockWaitMs: 0, ...options });

/** Works on the bare database of a closed store. */
export async function withDatabase(datadir, work) {
  const db = new ClassicLevel(datadir, { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  await db.open();
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}

/** Takes the place of each batch's write, and is given `(operations, options, write)`. As it is, it only writes. */
export function spyOnBatches() {
  const spy = jest.fn((_operations, _options, write) => write());
  jest.spyOn(ClassicLevel.prototype, 'batch').mockImplementation(function () {
    const operations = [];
    return {
      put: (key, value) => operations.push({ type: 'put', key, value }),
      del: (key) => operations.push({ type: 'del', key }),
      write: (options) => spy(operations, options, () => realBatch.call(this, operations, options)),
    };
  });
  return spy;
}

/** Starts child/main.js. `ask` runs one of its commands; wait for each before the next. */
export async function startChild() {
  const path = fileURLToPath(new URL('child/main.js', import.meta.url));
  const child = fork(path, { execArgv: [], serialization: 'advanced' });
  const exited = once(child, 'exit');
  async function kill() {
    child.kill('SIGKILL');
    await exited;
  }
  async function reply() {
    const [message] = await Promise.race([once(child, 'message'), exited]);
    if (!message?.error && child.connected) return message.value;
    throw Object.assign(new Error('the child process ended'), message?.error);
  }
  function ask(command, ...args) {
    child.send({ command, args });
    return reply();
  }
  onCleanup(kill);
  await reply();
  return { pid: child.pid, ask, kill };
}

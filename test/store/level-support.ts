import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { afterEach, jest } from '@jest/globals';
import { ClassicLevel } from 'classic-level';
import { openAt } from '../support/backends.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';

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

export function spyOnBatches() {
  return jest.spyOn(ClassicLevel.prototype, 'batch');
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

// A store in a process of its own, which does what its parent's messages say.
import { register } from 'node:module';

register('./typescript-hooks.js', import.meta.url);
const { levelStoreExists, openLevelStore } = await import('../../../src/store/level/index.ts');
const { count, failedBlockAt, put } = await import('../blocks.ts');

const NOBODY = 65534;
let store;

const commands = {
  async open(datadir) {
    store = await openLevelStore({ datadir, create: true, lockWaitMs: 0 });
  },
  async put(from, length) {
    await put(store, ...count(length, from).map(failedBlockAt));
  },
  exists: levelStoreExists,
  block: (height) => store.block(height),
  dropRoot() {
    if (process.getuid() === 0) process.setuid(NOBODY);
  },
};

process.on('message', async ({ command, args }) => {
  try {
    process.send({ value: await commands[command](...args) });
  } catch ({ code, message }) {
    process.send({ error: { code, message } });
  }
});
process.send('ready');

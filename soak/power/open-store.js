// Opens or creates the store in a folder, stores one block, says so, and closes it.
import { writeSync } from 'node:fs';
import { openLevelStore } from '../../dist/store/level/index.js';
import { blockAt } from './block-at.js';

const [datadir, height] = process.argv.slice(2);
const store = await openLevelStore({ datadir, create: true, rebuildSearchIndex: true });
await store.commit({ type: 'put', puts: [{ block: blockAt(Number(height)), mode: 'merge' }] });
writeSync(1, 'stored');
await store.close();

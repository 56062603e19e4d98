import { blockRecord } from '../../../src/model/records.js';
import { Search } from '../../../src/read/search/search.js';
import { failure, headerAt, idOf, apply } from '../../store/blocks.js';
import { openAt } from '../../support/backends.js';
import { tempFolder } from '../../support/cleanup.js';

export async function openHistory(datadir = tempFolder(), options = {}) {
  const store = await openAt(datadir, options);
  const add = (...blocks) => {
    const heights = blocks.map(({ height }) => height);
    return apply(store, { blocks, intend: { from: Math.min(...heights), to: Math.max(...heights) } });
  };
  return { store, datadir, add, search: new Search({ store, indexesAccounts: false, ...options }) };
}

export const panicIn = (contract, words) =>
  '[Error Code: 1101] error caused by: 1 error occurred:\n\t* transaction execute failed: [Error Code: 1101] ' +
  `cadence runtime error: Execution failed:\nerror: panic: ${words}\n --> ${contract}:7:8\n\n`;

/** A complete block whose failures have these texts. */
export function blockWith(height, ...texts) {
  const entries = texts.map((text, index) => failure(idOf(`${height} ${index}`), index, text));
  return blockRecord(headerAt(height), entries, { source: 'execution' });
}

export const placeOf = (entry) => `${entry.block_height}/${entry.index}`;

/** Every page of a route, following its cursors. */
export async function allPages(ask, args) {
  const pages = [await ask(args)];
  while (pages.at(-1).next_cursor) pages.push(await ask({ ...args, cursor: pages.at(-1).next_cursor }));
  return pages;
}

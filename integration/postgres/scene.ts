import { randomUUID } from 'node:crypto';
import { databaseUrlFor } from '../../test/support/backends.js';
import { queryAt } from '../../test/support/postgres-server.js';
import { ODD_TEXTS } from '../archive/stores.js';
import { filledStore, sealFailing, serve, startNetwork } from '../support/network.js';
import { answersAt } from './answers.js';

/** The chain begins just below the end of a partition. */
export const FIRST_HEIGHT = 1994;
export const PARTITION_HEIGHTS = 1000;
const SQL_TEXT = `[Error Code: 1101] 100% of "a_b" isn't {sold,out}; $1 \\`;

export const serveDatabase = (net, databaseUrl, config = {}) =>
  serve(net, { datadir: undefined, databaseUrl, partitionHeights: PARTITION_HEIGHTS, ...config });

/** `--role api`, with no nodes to ask. */
export const serveApi = (databaseUrl, config = {}) =>
  serveDatabase({ access: {} }, databaseUrl, { role: 'api', ...config });

export const schemaOf = (url) => new URL(url).searchParams.get('schema');

/** The same URL with other parts. They are escaped as URLs need. */
export const urlWith = (url, parts) => Object.assign(new URL(url), parts).href;

/** A new user without any rights, and the URL by which it reaches the same store. */
export async function newUser(url, password) {
  const name = `u${randomUUID().replaceAll('-', '')}`;
  await queryAt(url, `create role ${name} login password '${password}'`);
  return { name, url: urlWith(url, { username: name, password: encodeURIComponent(password) }) };
}

/** One chain, indexed into a closed LevelDB store, which is the oracle, and into PostgreSQL. No case changes them. */
export async function startScene() {
  const net = await startNetwork({
    executionNodes: 1,
    rootHeight: FIRST_HEIGHT,
    blocks: 8,
    failureRate: 0.7,
  });
  net.chain.seal({ transactions: [{}, { error: SQL_TEXT, payer: '0xab' }], systemError: 'system' });
  const odd = sealFailing(net, ...ODD_TEXTS.slice(1), 'ÉCLAIR İß');
  net.chain.seal({ systemError: 'system' });
  const head = net.chain.sealedHeight;
  const config = { indexAccounts: true };
  const [datadir, url] = [await filledStore(net, config), databaseUrlFor()];
  const writer = await serveDatabase(net, url, config);
  await writer.completeUpTo(head);
  const oracle = await serve(net, { ...config, datadir });
  const expected = await answersAt(oracle, net.chain.blocks());
  await oracle.close();
  return { net, odd, head, datadir, url, writer, expected };
}

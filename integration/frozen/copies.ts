import { randomUUID } from 'node:crypto';
import { cpSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { tempFolder } from '../../test/support/cleanup.js';
import { queryAt } from '../../test/support/postgres-server.js';
import { imported } from '../archive/stores.js';
import { urlWith } from '../postgres/scene.js';

/** Holds a folder for each format and version, such as `leveldb-2`. */
export const FROZEN = 'integration/frozen/formats';
export const RECORD = 'answers.json.gz';

export async function emptyDatabase() {
  const name = `d${randomUUID().replaceAll('-', '')}`;
  await queryAt(process.env.TEST_POSTGRES_URL, `create database ${name}`);
  return urlWith(process.env.TEST_POSTGRES_URL, { pathname: name });
}

/** For each format, from its frozen folder to the settings of a store that a test may change. */
export const COPIES = {
  leveldb(folder) {
    const datadir = tempFolder();
    cpSync(join(folder, 'store'), datadir, { recursive: true });
    return { datadir };
  },
  async postgresql(folder) {
    const databaseUrl = await emptyDatabase();
    await queryAt(databaseUrl, gunzipSync(readFileSync(join(folder, 'dump.sql.gz'))).toString());
    return { databaseUrl };
  },
  archive: async (folder) => ({ datadir: await imported(resolve(folder, 'archive')) }),
};

import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from '@jest/globals';
import { tempFolder } from '../../test/support/cleanup.js';
import { postgresPrograms } from '../../test/support/postgres-server.js';
import { run } from '../archive/stores.js';
import { asFailure } from '../support/network.js';
import { COPIES, emptyDatabase, FROZEN, RECORD } from './copies.js';
import { answersTo, questionsAbout, waitingAlerts } from './questions.js';
import { playScene } from './scene.js';

/** Each writes a format's files into a folder, and gives what `playScene` does. */
const WRITERS = {
  async leveldb(folder) {
    const datadir = tempFolder();
    const scene = await playScene({ datadir });
    cpSync(datadir, join(folder, 'store'), {
      recursive: true,
      filter: (path) => !/^(LOCK|LOG)/.test(basename(path)),
    });
    return scene;
  },
  async postgresql(folder) {
    const databaseUrl = await emptyDatabase();
    const scene = await playScene({ databaseUrl });
    const dump = execFileSync(join(postgresPrograms(), 'pg_dump'), ['--inserts', '--no-owner', databaseUrl], {
      encoding: 'utf8',
    });
    // Without psql's own commands, any client can restore it.
    writeFileSync(join(folder, 'dump.sql.gz'), gzipSync(dump.replace(/^\\(un)?restrict .*\n/gm, '')));
    return scene;
  },
  async archive(folder) {
    const datadir = tempFolder();
    const { blocks } = await playScene({ datadir });
    await run(['export', '--datadir', datadir, '--to', resolve(folder, 'archive')]);
    return { blocks };
  },
};

/** Makes the folder of a format version, from the code as it is. It never replaces one. */
export async function freeze(format, version) {
  const folder = join(FROZEN, `${format}-${version}`);
  if (existsSync(folder)) return;
  const draft = tempFolder();
  const { blocks, cursor } = await WRITERS[format](draft);
  const questions = [
    ...questionsAbout(blocks),
    ...(cursor ? [['stream', { cursor, ignore_live: true }]] : []),
  ];
  const place = await COPIES[format](draft);
  const answers = await answersTo(questions, place);
  expectTrue(blocks, (path) => answers[questions.findIndex(([, asked]) => asked === path)]);
  const alerts = await waitingAlerts(place);
  if (cursor)
    expect([answers.at(-1).some(({ type }) => type === 'repair'), alerts.length > 0]).toEqual([true, true]);
  writeFileSync(join(draft, RECORD), gzipSync(JSON.stringify({ questions, answers, alerts }, null, 1)));
  cpSync(draft, folder, { recursive: true });
}

/** What is frozen must be the chain's own truth, and have a block in every state. */
function expectTrue(blocks, answerTo) {
  const kinds = new Set();
  for (const { height, failures } of blocks) {
    const { body } = answerTo(`/v1/blocks/${height}/transaction_errors`);
    kinds.add(body.state ?? body.reason);
    const kept = failures.filter(({ index }) => !body.omitted?.includes(index));
    if (['complete', 'partial'].includes(body.state)) expect(body.errors.map(asFailure)).toEqual(kept);
  }
  expect([...kinds].sort()).toEqual(['complete', 'out_of_range', 'partial', 'placeholder', 'unavailable']);
}

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { STAMP } from '../src/archive/format/version.js';
import { intersect, rangesOf } from '../src/base/ranges.js';
import { openStore } from '../src/index.js';
import { FORMAT_VERSION as LEVEL_VERSION } from '../src/store/level/format.js';
import { FORMAT_VERSION as POSTGRES_VERSION } from '../src/store/postgres/migrations.js';
import { failure, headerAt, idOf } from '../test/store/blocks.js';
import { describeWithPostgres } from '../test/support/backends.js';
import { queryAt } from '../test/support/postgres-server.js';
import { run } from './archive/stores.js';
import { COPIES, emptyDatabase, FROZEN, RECORD } from './frozen/copies.js';
import { freeze } from './frozen/freeze.js';
import { answersTo, waitingAlerts } from './frozen/questions.js';

const CURRENT = { leveldb: LEVEL_VERSION, postgresql: POSTGRES_VERSION, archive: STAMP.version };

const SCHEMA = `
  with relations as (
    select oid, relname, relkind from pg_class
    where relnamespace = 'flow_tx_errors'::regnamespace and not relispartition
  )
  select concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull) as line
    from relations join pg_attribute on attrelid = relations.oid
    where attnum > 0 and not attisdropped and relkind in ('r', 'p', 'v')
  union all select pg_get_indexdef(oid) from relations where relkind in ('i', 'I')
  union all select pg_get_viewdef(oid) from relations where relkind = 'v'
  order by 1`;

it('has each format frozen in its present version', async () => {
  if (process.env.FREEZE) for (const entry of Object.entries(CURRENT)) await freeze(...entry);
  const names = Object.entries(CURRENT).map((entry) => entry.join('-'));
  expect(readdirSync(FROZEN)).toEqual(expect.arrayContaining(names));
});

for (const name of readdirSync(FROZEN)) {
  const [format] = name.split('-');
  const copy = () => COPIES[format](join(FROZEN, name));
  const frozen = JSON.parse(gunzipSync(readFileSync(join(FROZEN, name, RECORD))).toString());

  (format === 'postgresql' ? describeWithPostgres : describe)(`the frozen ${name}`, () => {
    it('gives every answer that it gave when it was made', async () => {
      const place = await copy();
      const answers = await answersTo(frozen.questions, place);
      // A later version may add fields.
      for (const [n, question] of frozen.questions.entries())
        expect({ question, answer: answers[n] }).toMatchObject({ question, answer: frozen.answers[n] });
      expect(await waitingAlerts(place)).toEqual(frozen.alerts);
    });

    it('knows which of its blocks are cross-checked', async () => {
      const store = await openStore(await copy());
      const { complete, checked = [] } = await store.coverage();
      await store.close();
      const blocks = frozen.answers.flatMap(({ body }) => (body?.state === 'complete' ? body : []));
      const heights = blocks
        .filter((block) => block.cross_checked)
        .map((block) => Number(block.block_height));
      expect(heights.length).toBeGreaterThan(0);
      expect(intersect(complete, checked)).toEqual(rangesOf(heights));
    });

    it('takes a new block, and is then without damage', async () => {
      const place = await copy();
      const store = await openStore(place);
      const before = await store.coverage();
      await store.store(headerAt(before.intended.to + 1), [failure(idOf('new'), 0)]);
      await store.close();
      const flags = place.databaseUrl ? ['--database-url', place.databaseUrl] : ['--datadir', place.datadir];
      const { report } = await run(['verify', ...flags]);
      expect(report.findings.map(({ kind }) => kind)).toEqual(['missing', 'placeholder']);
      expect(report.range.end_height).toBe(String(before.intended.to + 1));
    });

    if (format === 'postgresql')
      it('migrates to the tables that a new store has', async () => {
        const [old, fresh] = [await copy(), { databaseUrl: await emptyDatabase() }];
        for (const place of [old, fresh]) await (await openStore(place)).close();
        const lines = await queryAt(fresh.databaseUrl, SCHEMA);
        expect(lines).toContainEqual({ line: 'entries message bytea f' });
        expect(await queryAt(old.databaseUrl, SCHEMA)).toEqual(lines);
      });
  });
}

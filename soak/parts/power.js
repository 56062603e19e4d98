import assert from 'node:assert/strict';
import { chmodSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { Life, planLives } from '../crashes/life.js';
import { cutAfterArchiving } from '../power/archives.js';
import { Disk } from '../power/disk.js';
import { cutOpenings } from '../power/openings.js';
import { levelPlace, postgresPlace } from '../support/places.js';
import { preloading } from '../support/server.js';
import { inLanes } from '../support/waiting.js';

/** Left to itself, this server would keep the last commits in memory for half a minute. */
const CARELESS_SERVER = { synchronous_commit: 'off', wal_writer_delay: '10s', max_wal_size: '64MB' };
const NO_SYNC = preloading('no-sync.js');

export async function power({ options, folder, figures }) {
  // PostgreSQL runs as another user.
  chmodSync(folder, 0o755);
  const count = (what, more) => figures.count('power cuts', what, more);
  const onDisk = (work) => async () => {
    const scratch = mkdtempSync(join(folder, 'power-'));
    const disk = await Disk.make(scratch);
    await work(disk, scratch).finally(() => disk.unmount());
  };

  async function archives(disk, scratch) {
    for (const isCopied of [false, true])
      for (const keepsNames of [false, true]) {
        await cutAfterArchiving(disk, scratch, { isCopied, keepsNames });
        count('after an export or an import', 2);
      }
  }

  async function plantedFaults(disk, scratch) {
    const plan = { store: 'leveldb', seed: options.seed, crashes: 5, nodeFlags: NO_SYNC };
    for (const [what, run] of Object.entries({
      store: () => live(disk, scratch, plan, () => undefined),
      archive: () => cutAfterArchiving(disk, scratch, { keepsNames: true, nodeFlags: NO_SYNC }),
    })) {
      await assert.rejects(
        run,
        /is lost/,
        `the cuts took nothing from an unsynced ${what}, and so prove nothing`,
      );
      count('planted losses that were noticed');
    }
  }

  const lives = planLives(options.cuts, options).map(
    (plan) => (disk, scratch) => live(disk, scratch, plan, count),
  );
  const others = [(disk, scratch) => cutOpenings(disk, scratch, count), archives, plantedFaults];
  // Alone, as these open stores in this process: a child that began meanwhile would inherit LevelDB's files, and
  // keep their disk busy.
  await inLanes(1, others.map(onDisk));
  await inLanes(options.jobs, lives.map(onDisk));
}

async function live(disk, scratch, { store, ...plan }, count) {
  const place =
    store === 'leveldb'
      ? levelPlace(disk.path, scratch)
      : await postgresPlace({ folder: disk.path, settings: CARELESS_SERVER });
  await disk.sync();
  async function afterKill(random) {
    // The server ends at once, and writes nothing more.
    await place.server?.stop('SIGQUIT');
    await disk.cutPower({ keepsNames: random.chance(0.5) });
    await place.server?.start();
  }
  await new Life({ ...plan, place, scratch, count, afterKill }).run().finally(place.close);
  console.error(`power: ${place.name}, seed ${plan.seed}: ${plan.crashes} survived`);
}

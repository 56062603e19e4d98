import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { Life, planLives } from '../crashes/life.js';
import { levelPlace, postgresPlace } from '../support/places.js';
import { inLanes } from '../support/waiting.js';

export function kills({ options, folder, figures }) {
  const live = async ({ store, seed, crashes }) => {
    const scratch = mkdtempSync(join(folder, 'kills-'));
    const place = store === 'leveldb' ? levelPlace(scratch) : await postgresPlace();
    const count = (what, more) => figures.count('kills', what, more);
    await new Life({ seed, crashes, place, scratch, count }).run().finally(place.close);
    console.error(`kills: ${place.name}, seed ${seed}: ${crashes} survived`);
  };
  // A lane often waits, so there is one more than there are cores.
  return inLanes(
    options.jobs + 1,
    planLives(options.kills, options).map((plan) => () => live(plan)),
  );
}

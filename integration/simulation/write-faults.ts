import { setTimeout as sleep } from 'node:timers/promises';
import { ClassicLevel } from 'classic-level';
import pg from 'pg';
import { Random } from '../../src/devnet/random.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { declareFaults } from './tally.js';

const FATES = ['refused', 'done, but reported as failed', 'slow'];
const CUT_OFF = 'cut off by a crash';
const count = declareFaults(
  ['LevelDB', 'PostgreSQL'].flatMap((store) => [...FATES, CUT_OFF].map((fate) => `${store} write ${fate}`)),
);

/** Stands between the stores and their drivers until the test ends. A spy would remember every call. */
export class WriteFaults {
  rate = 0;
  /** Nothing more reaches the store, as if the process had died. */
  hasCrashed = false;
  #writes = 0;

  /** `onFailure` is called before the service can learn of one. */
  constructor(seed, onFailure) {
    Object.assign(this, { seed, onFailure });
    this.#interceptLevel();
    this.#interceptPostgres();
  }

  #interceptLevel() {
    const fail = () => Promise.reject(new Error('IO error: No space left on device'));
    wrap(ClassicLevel.prototype, 'batch', (_db, makeBatch) => {
      const batch = makeBatch();
      const write = batch.write.bind(batch);
      batch.write = (options) => this.#attempt('LevelDB', () => write(options), fail);
      return batch;
    });
  }

  /** The connection breaks before or after a commit. Heartbeats are spared: a lost one costs real seconds. */
  #interceptPostgres() {
    const writers = new WeakSet();
    wrap(pg.Client.prototype, 'query', (client, send, query) => {
      const text = query.text ?? query;
      if (/^\s*begin/.test(text)) writers.delete(client);
      if (/\b(insert into|update|delete from) (?!members|set)/.test(text)) writers.add(client);
      if (text !== 'commit' || !writers.has(client)) return send();
      return this.#attempt('PostgreSQL', send, () => (client.connection.stream.destroy(), send()));
    });
  }

  async #attempt(store, write, fail) {
    const random = new Random(this.seed, 'write', this.#writes++);
    const fate = this.hasCrashed ? CUT_OFF : random.chance(this.rate) && random.pick(FATES);
    if (!fate) return write();
    count(`${store} write ${fate}`);
    if (fate === 'slow') return sleep(random.between(1, 30)).then(write);
    this.onFailure();
    if (fate.startsWith('done')) await write();
    return fail();
  }
}

function wrap(prototype, name, around) {
  const original = prototype[name];
  prototype[name] = function (...args) {
    return around(this, () => original.apply(this, args), ...args);
  };
  onCleanup(() => (prototype[name] = original));
}

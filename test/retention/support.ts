import { Registry } from 'prom-client';
import { sharedAbortController } from '../../src/base/abort.js';
import { TxErrorsError } from '../../src/base/errors.js';
import { silentLogger } from '../../src/base/logger.js';
import { Metrics } from '../../src/base/metrics.js';
import { Lookup } from '../../src/read/lookup/lookup.js';
import { NewestBlock } from '../../src/retention/newest.js';
import { ProtectionReader } from '../../src/retention/protection.js';
import { Retention } from '../../src/retention/retention.js';
import { parseRules } from '../../src/retention/rules.js';
import { RulesAndPins } from '../../src/retention/rules-and-pins.js';
import { RemovalLog } from '../../src/store/writer/removal-log.js';
import { Writer } from '../../src/store/writer/writer.js';
import { open } from '../store/level-support.js';

/**
 * A store with retention that runs only in `round`. Its clock stands still within a round, so that
 * nothing rests. After `commitsLeft` commits the process counts as killed, and no more reach the disk.
 */
export async function startRetention(
  datadir,
  {
    limits = {},
    rules = undefined,
    now = () => 0,
    logger = silentLogger,
    isConfirmed = true,
    alertRules = [],
  } = {},
) {
  const store = await open(datadir, { maxBytes: limits.bytes });
  let time = 0;
  const clock = { now: () => time, after: (_ms, action) => (setImmediate(action), () => undefined) };
  const context = {
    clock,
    logger,
    metrics: new Metrics(new Registry()),
    signal: sharedAbortController().signal,
  };
  const life = { commitsLeft: Infinity };
  const commit = (request) =>
    life.commitsLeft-- > 0
      ? store.commit(request)
      : Promise.reject(new TxErrorsError('write_failed', 'killed'));
  const writer = new Writer({ commit }, context, () => alertRules);
  const parts = {
    store,
    writer,
    context,
    limits,
    protection: new ProtectionReader(),
    newest: new NewestBlock(store, now),
    log: new RemovalLog(context),
  };
  const retention = new Retention({ fileRules: rules && parseRules({ rules }), isConfirmed }, parts);
  await retention.admit();
  const lookup = new Lookup({ store }, context);
  return {
    store,
    writer,
    lookup,
    life,
    /** Another start on this store, with other limits and no confirmation. */
    admit: (others) => new Retention({ isConfirmed: false }, { ...parts, limits: others }).admit(),
    controls: new RulesAndPins({ ...parts, lookup, checkRule: () => undefined }),
    write: (...blocks) => Promise.all(blocks.map((block) => writer.write(block, { isIntended: true }))),
    /** Two ticks, after which even the newest blocks may go. */
    async round() {
      for (let tick = 0; tick < 2; tick++) {
        time += 1000;
        await retention.enforce();
      }
    },
  };
}

/** The code of the error, or else the answer. */
export const outcomeOf = (answer) => answer.catch((error) => error.code ?? Promise.reject(error));

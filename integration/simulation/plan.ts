import { generateMessage } from '../../src/devnet/messages/catalogue.js';
import { Random } from '../../src/devnet/random.js';

/** Partitions of PostgreSQL span 1,000 heights here, so every chain crosses from one into the next. */
export const ROOT = 1985;
/** What the rule of the file looks for in a text, and what those of the admin listener do. */
export const KEPT = '[kept]';
export const TOPICS = ['[red]', '[blue]'];
export const DAY_MS = 86_400_000;
export const RETAINED_DAYS = 5;

const STEPS = 36;
const OTHER_FLAGS = ['no rule file', 'no limit', 'a limit that takes all'];
const ODD_TEXTS = ['failed', 'no code\0, and a NUL', Buffer.from('not UTF-8: \xff\xfe here', 'latin1')];

export const isOnPostgres = (seed) => seed % 10 === 0;

const times = (count, make) => Array.from({ length: count }, (_, position) => make(position));

/** All that a seed decides in advance: the settings, the chain, and what happens at each step. */
export function planOf(seed) {
  const random = new Random('simulation', seed);
  const limit = random.pick([
    {},
    {},
    { retainBlocks: random.pick([0, 3, 10, 25]) },
    { retainBlocks: random.between(1, 20) },
    { retainDuration: `${RETAINED_DAYS}d` },
    { retainPerAccount: random.between(1, 3) },
  ]);
  const executionNodes = random.between(1, 3);
  // A witness is never disturbed, and only beside one do nodes lie about which transactions failed.
  const witness = random.chance(0.5)
    ? random.pick(['execution data', 'results', executionNodes > 1 ? 'last node' : 'results'])
    : undefined;
  const settings = {
    seed,
    limit,
    hasRuleFile: random.chance(0.6),
    indexAccounts: 'retainPerAccount' in limit || random.chance(0.25),
    witness,
    believesOneNode: !witness && random.chance(0.2),
    accessMode: random.pick(['local', 'local', 'execution-nodes-only']),
    subscriptions: random.chance(0.8),
    legacyNodes: times(executionNodes, () => random.chance(0.15) && witness !== 'last node'),
    // Each reply words its texts anew, so that no overwriting can go unseen.
    rewords: random.chance(0.8),
    maxInFlight: random.pick([1, 4, 16]),
  };
  const nextBlock = blockMaker(random);
  const history = times(random.between(8, 40), nextBlock);
  const lookups = random.pick([1, 3, 5]);
  const steps = times(STEPS, (position) => ({
    ...eventOf(random, settings, nextBlock, position),
    lookups,
    // In turns of the clock. With none, the next event meets this one's work half done.
    pause: random.pick([0, 1, 2, 4, 10]),
  }));
  return { ...settings, history, steps, startTime: Date.now() - 11 * DAY_MS };
}

function blockMaker(random) {
  const recurringIds = times(3, () => random.id());
  const oldBlocks = random.between(0, 30);
  const now = Date.now();
  const text = (id) => {
    if (random.chance(0.1)) return random.pick(ODD_TEXTS);
    const marks = [KEPT, ...TOPICS].filter(() => random.chance(0.3));
    return [generateMessage(random, id), ...marks].join(' ');
  };
  const transaction = (failureRate) => {
    const id = random.chance(0.15) ? random.pick(recurringIds) : random.id();
    return { id, error: random.chance(failureRate) ? text(id) : undefined };
  };
  let count = 0;
  return () => {
    const failureRate = random.pick([0, 0, 0.3, 0.7]);
    const daysAgo = ++count <= oldBlocks ? 2 * RETAINED_DAYS : 2;
    return {
      transactions: times(random.between(0, 5), () => transaction(failureRate)),
      systemError: random.chance(failureRate / 5) ? text(random.id()) : undefined,
      timestamp: new Date(now - daysAgo * DAY_MS + count * 420_000),
    };
  };
}

/** Heights are given as shares of the chain, whose length at that step they need not know. */
function eventOf(random, { witness, legacyNodes, limit }, nextBlock, position) {
  const place = () => random.between(0, 1000) / 1000;
  // Two nodes that tell the same lie are believed, so beside the last node only the first is disturbed.
  const executionNodes = witness === 'last node' ? [0] : legacyNodes.map((_, number) => number);
  const nodes = () =>
    random.pick([
      [random.pick(executionNodes)],
      executionNodes,
      witness === 'results' ? executionNodes : ['access'],
    ]);
  const lasting = () => ({ steps: random.between(1, 8) });
  const events = [
    [6, () => ({ type: 'seal', blocks: times(random.pick([1, 1, 2, 4]), nextBlock) })],
    // No witness is asked about an unsealed block.
    [witness ? 0 : 1, () => ({ type: 'append', block: nextBlock() })],
    [2, () => ({ type: 'outage', nodes: nodes(), ...lasting() })],
    [6, () => ({ type: 'bad replies', nodes: nodes(), rate: random.pick([0.3, 0.6, 1]), ...lasting() })],
    [1, () => ({ type: 'rate limit', nodes: nodes(), ...lasting() })],
    [1, () => ({ type: 'lag', nodes: nodes(), behind: random.between(0, 6), ...lasting() })],
    [1, () => ({ type: 'new root', nodes: [random.pick(executionNodes)], at: place(), ...lasting() })],
    [1, () => ({ type: 'wrong head', nodes: ['access'], restarts: random.chance(0.5), ...lasting() })],
    [1, () => ({ type: 'clock jump', days: random.pick([365, 365, 4, -365]), ...lasting() })],
    [1, () => ({ type: 'drop subscriptions' })],
    [2, () => ({ type: 'write errors', rate: random.pick([0.3, 1]), steps: random.between(1, 4) })],
    [1.5, () => ({ type: 'restart', restarts: true, isCrash: random.chance(0.6) })],
    [1.5, () => ({ type: 'other flags', restarts: true, flags: random.pick(OTHER_FLAGS), ...lasting() })],
    [0.5, () => ({ type: 'restore', restarts: true })],
    [1, () => ({ type: 'cut stream' })],
    [
      2,
      () => ({ type: 'backfill', from: place(), to: place(), crossCheck: random.chance(0.3) || undefined }),
    ],
    [2, () => ({ type: 'pin', at: random.chance(0.5) ? 1 : place() })],
    [0.5, () => ({ type: 'unpin' })],
    [1, () => ({ type: 'put rule', topic: random.pick(TOPICS) })],
    [0.5, () => ({ type: 'delete rule', topic: random.pick(TOPICS) })],
    // What a limit for each account leaves would depend on whether a deletion came before it.
    [
      'retainPerAccount' in limit ? 0 : 1.5,
      () => ({ type: 'delete', at: place(), isPinned: random.chance(0.3), force: random.chance(0.5) }),
    ],
  ];
  // The first event comes before the start, so that history is fetched in trouble too.
  const choices = position === 0 ? events.slice(2, 9) : events;
  return random.pick(choices.flatMap(([weight, make]) => times(2 * weight, () => make)))();
}

import { ACCOUNT_POOL } from '../../src/devnet/index.js';
import { checkEntry, checkList, factsUpTo, isOutOfOrder, statesAt } from './answers.js';
import { heightsOf } from './oracle.js';
import { KEPT, ROOT, TOPICS } from './plan.js';

const INTERVAL_MS = { '1m': 60_000, '1h': 3_600_000, '1d': 86_400_000 };

/** The status, and then every stored entry. */
export async function audit(scene, life) {
  await checkStatus(scene, life);
  const heights = { start_height: ROOT, end_height: scene.net.chain.finalizedHeight };
  await new Query(scene, life, heights, () => true).search({ limit: 1000 });
}

/** One search, list of groups or count, with a filter and a range of any kind. */
export function query(scene, life, random) {
  const { chain } = scene.net;
  const route = random.pick(['search', 'groups', 'counts']);
  const [from, to] = [0, 1].map(() => random.between(ROOT, chain.finalizedHeight)).sort((a, b) => a - b);
  const [start_time, end_time] = [from, to].map((height) => chain.block(height).timestamp.toISOString());
  const range = random.pick([{}, { start_height: from, end_height: to }, { start_time, end_time }]);
  const isInRange = ({ height }) => Object.keys(range).length === 0 || (from <= height && height <= to);
  const [account, q] = [random.pick(ACCOUNT_POOL), random.pick([KEPT, ...TOPICS])];
  const [filter, matches] = random.pick([
    [{}, () => true],
    [{ error_code: 1101 }, ({ errorMessage }) => /\[Error Code: (\d+)\]/.exec(errorMessage)?.[1] === '1101'],
    ...(scene.plan.indexAccounts ? [[{ account }, ({ accounts }) => accounts.includes(account)]] : []),
    ...(route === 'search' ? [[{ q }, ({ errorMessage }) => errorMessage.includes(q)]] : []),
  ]);
  const asked = new Query(scene, life, { ...range, ...filter }, (fact) => isInRange(fact) && matches(fact));
  if (route === 'groups') return asked.groups();
  if (route === 'counts') return asked.counts(random.pick(Object.keys(INTERVAL_MS)));
  return asked.search({ limit: random.pick([7, 1000]), order: random.pick(['asc', 'desc']) });
}

async function checkStatus({ oracle, net, isOnPostgres }, life) {
  const asked = oracle.question('status');
  const { status, body } = await life.server.get('/v1/status');
  if (status !== 200) return oracle.require(isOutOfOrder(life, body), asked, JSON.stringify(body));
  // While its database is away, the service gives the status that it saw last.
  const question = isOnPostgres && life.hadWriteFailure ? { ...asked, sentAt: life.sentAt } : asked;
  const gaps = Object.entries(body.ranges).flatMap(([state, ranges]) =>
    ranges.map((range) => ({ ...range, state })),
  );
  const top = Number(body.intended_range?.end_height ?? ROOT - 1);
  for (const height of body.intended_range ? heightsOf(body.intended_range) : []) {
    const states = statesAt(gaps, height);
    const isUnfilled = ['missing', 'placeholder'].includes(states[0]);
    oracle.require(states.length === 1, question, `height ${height} is in ${states.length} states`);
    oracle.require(!isUnfilled || height > body.contiguous_height, question, `HIDDEN: the gap at ${height}`);
  }
  oracle.require(top <= net.chain.sealedHeight, question, 'it reaches above the sealed height');
  const complete = oracle.facts.filter(({ height }) => statesAt(gaps, height).includes('complete'));
  oracle.require(body.failures >= complete.length, question, 'HIDDEN: it counts too few failures');
  for (const fact of complete) oracle.sawStored(question, fact);
  for (const fact of oracle.facts) {
    const states = statesAt(gaps, fact.height);
    // A placeholder or partial block may hold this text, and lack another.
    if (states.includes('missing') || states.includes('pruned')) oracle.sawLacking(question, fact, states);
  }
  life.horizon = Math.max(life.horizon, top);
}

class Query {
  constructor({ oracle }, life, parameters, matches) {
    Object.assign(this, { oracle, life, parameters, matches });
    this.question = oracle.question(`query ${JSON.stringify(parameters)}`);
    // An end that is left open reaches as far as the service has said that it knows the chain.
    this.reach = parameters.end_height ?? life.horizon;
    this.wanted = factsUpTo(oracle, this.question, this.reach).filter(matches);
  }

  async search(paging) {
    const [entries, gaps] = [[], []];
    for (let cursor; cursor !== null;) {
      const page = await this.#get('transaction_errors', { ...paging, ...(cursor && { cursor }) });
      if (!page) return;
      entries.push(...page.errors);
      gaps.push(...page.incomplete);
      cursor = page.next_cursor;
    }
    // Beyond its reach an answer names no gaps, but has what lookups stored there, and a placeholder says so itself.
    for (const { block_height: height, placeholder } of entries)
      if (placeholder && height > this.reach)
        gaps.push({ start_height: height, end_height: height, state: 'placeholder' });
    // A stored text may be in a block that lacks its accounts.
    const wanted = this.wanted.filter(
      (fact) => !this.parameters.account || statesAt(gaps, fact.height).length === 0,
    );
    checkList(this.oracle, this.question, { entries, gaps, wanted, isStored: true });
  }

  async groups() {
    const body = await this.#get('error_groups', { limit: 1000 });
    if (!body) return;
    for (const { sample } of body.groups)
      checkEntry(this.oracle, this.question, sample, { isStored: true, states: [] });
    const total = body.groups.reduce((sum, { count }) => sum + count, 0);
    this.#checkTotal('groups', total, body.incomplete, () => true);
  }

  async counts(interval) {
    const body = await this.#get('error_counts', { interval });
    if (!body) return;
    const startOf = ({ block }) => block.timestamp - (block.timestamp % INTERVAL_MS[interval]);
    const counts = new Map(body.counts.map(({ time, count }) => [Date.parse(time), count]));
    for (const start of new Set([...counts.keys(), ...this.wanted.map(startOf)]))
      this.#checkTotal('counts', counts.get(start) ?? 0, body.incomplete, (fact) => startOf(fact) === start);
  }

  #checkTotal(what, total, gaps, isCounted) {
    const { oracle, question } = this;
    const isSafe = (fact) =>
      !this.parameters.account && oracle.wasStored(question, fact) && !oracle.mayBeRemoved(fact);
    const least = this.wanted.filter(
      (fact) => isCounted(fact) && (statesAt(gaps, fact.height).length === 0 || isSafe(fact)),
    ).length;
    const most = oracle.facts.filter((fact) => isCounted(fact) && this.matches(fact)).length;
    oracle.require(total >= least, question, `HIDDEN: ${what} give ${total}, of ${least} at least`);
    oracle.require(total <= most, question, `${what} give ${total}, of ${most} at most`);
  }

  /** Undefined after a refusal. */
  async #get(route, more) {
    const { life } = this;
    const isEmpty = life.horizon < ROOT;
    const { status, body } = await life.server.get(
      `/v1/${route}?${new URLSearchParams({ ...this.parameters, ...more })}`,
    );
    if (status === 200) return body;
    const isExplained =
      isOutOfOrder(life, body) ||
      (isEmpty && body.reason === 'unavailable') ||
      (more.cursor !== undefined && isCursorOutdated(body));
    this.oracle.require(isExplained, this.question, `${route} gave ${JSON.stringify(body)}`);
    return undefined;
  }
}

/** A malformed cursor has the same reason as a stale one, so the message must say which it is. */
function isCursorOutdated({ reason, cause, message }) {
  return cause === 'removed' || (reason === 'invalid_argument' && /\bstale\b/.test(message));
}

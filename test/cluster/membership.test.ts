import { expect, it, jest } from '@jest/globals';
import { IndexingView } from '../../src/app/reader/indexing.js';
import { systemClock } from '../../src/base/clock.js';
import { silentLogger } from '../../src/base/logger.js';
import { subtract } from '../../src/base/ranges.js';
import { Membership } from '../../src/cluster/membership.js';
import { ClusterWatcher } from '../../src/cluster/watcher.js';
import { DatabaseUnavailableError } from '../../src/store/cluster-store.js';
import { databaseUrlFor, describeWithPostgres, openDatabase } from '../support/backends.js';
import { sharedBySuite } from '../support/cleanup.js';
import { queryAt } from '../support/postgres-server.js';

const TASKS = ['tip', 'accounts', 'alerts', 'retention'];
// Aborted, so that a member that gets no lease does not rest.
const context = { logger: silentLogger, signal: AbortSignal.abort() };
const tasksOf = (member) => TASKS.filter((task) => member.holds(task));
const lowestHundred = (taken) =>
  subtract([{ from: 0, to: 2000 }], taken)
    .slice(0, 1)
    .map(({ from }) => ({ from, to: from + 99 }));

describeWithPostgres('the members of a cluster', () => {
  const shared = sharedBySuite(async () => {
    const url = databaseUrlFor();
    return { url, cluster: (await openDatabase(url)).cluster };
  });

  async function groupOf(...settings) {
    await queryAt(shared.url, 'delete from members');
    const members = settings.map(
      ({ sporkRoot = 0, appliesLimits = true, hasWebhook = true, indexesAccounts = true }) => {
        const work = { sporkRoot, tipFrom: sporkRoot + 1000, inFlight: [], indexesAccounts };
        const range = { from: sporkRoot, to: sporkRoot + 1000 };
        const indexer = { range, end: 'current', goal: range, isPaused: false, work };
        const member = new Membership(
          shared.cluster,
          () => ({ indexer, hasWebhook, appliesLimits }),
          context,
        );
        return Object.assign(member, { indexer });
      },
    );
    await beat(...members);
    return members;
  }

  async function beat(...members) {
    for (const member of members) await member.heartbeat();
  }

  const silence = ({ id }, seconds) =>
    queryAt(shared.url, `update members set seen_at = now() - $2 * interval '1 s' where id = $1`, [
      id,
      seconds,
    ]);

  function skipTime(ms) {
    const now = systemClock.now() + ms;
    jest.spyOn(systemClock, 'now').mockReturnValue(now);
    return () => systemClock.now.mockRestore();
  }

  it('hold each task once, the tip once for each spork, and lease no height twice', async () => {
    const members = await groupOf({ indexesAccounts: false }, {}, {}, { sporkRoot: 5000 });
    expect(members.map(tasksOf)).toEqual([
      ['tip', 'alerts', 'retention'],
      ['accounts'],
      [],
      ['tip', 'accounts'],
    ]);
    const steps = await Promise.all(members.slice(0, 3).map((member) => member.lease(lowestHundred)));
    expect(steps.map(([{ from }]) => from).sort()).toEqual([0, 100, 200]);
    expect(members[1].reserved.at(-1)).toEqual({ from: 1000, to: Number.MAX_SAFE_INTEGER });
  });

  it('keep what is in flight when a step is released', async () => {
    const [a, b] = await groupOf({}, {});
    await a.lease(lowestHundred);
    a.indexer.work.inFlight = [{ from: 0, to: 9 }];
    await Promise.all([a.heartbeat(), a.release()]);
    await beat(a);
    expect(await b.lease(lowestHundred)).toEqual([{ from: 10, to: 109 }]);
  });

  it('take over from one that has been silent for eight seconds, which then holds nothing', async () => {
    const [a, b] = await groupOf({}, {});
    await a.lease(lowestHundred);
    await silence(a, 5);
    expect([await b.lease(lowestHundred), tasksOf(b)]).toEqual([[{ from: 100, to: 199 }], []]);
    await silence(a, 8);
    expect([await b.lease(lowestHundred), tasksOf(b)]).toEqual([[{ from: 0, to: 99 }], TASKS]);

    const restore = skipTime(7000);
    expect([a.hasLeased(0), tasksOf(a)]).toEqual([false, []]);
    restore();
    await beat(a);
    expect([a.hasLeased(0), tasksOf(a)]).toEqual([false, []]);
  });

  it('take over at once from one that leaves', async () => {
    const [a, b] = await groupOf({}, {});
    await a.leave();
    await beat(b);
    expect(tasksOf(b)).toEqual(TASKS);
  });

  it('give each other a moment to come back after an outage of the database', async () => {
    const [a, b] = await groupOf({}, {});
    jest.spyOn(shared.cluster, 'updateMember').mockRejectedValueOnce(new DatabaseUnavailableError('away'));
    await beat(b);
    expect(b.failure).toBeInstanceOf(DatabaseUnavailableError);
    await silence(a, 60);
    await beat(b);
    expect([b.failure, tasksOf(b)]).toEqual([undefined, []]);
    const restore = skipTime(3000);
    await beat(b).finally(restore);
    expect(tasksOf(b)).toEqual(TASKS);
  });

  it.each([
    ['is paused', (indexer) => (indexer.isPaused = true)],
    ['has lost its Access node', (indexer) => (indexer.outage = 'no answer')],
    ['has lost its Execution nodes', ({ work }) => (work.areNodesDown = true)],
  ])('take the tip and the leases of one that %s', async (_name, change) => {
    const [a, b] = await groupOf({}, {});
    await a.lease(lowestHundred);
    change(a.indexer);
    await beat(a);
    expect(await b.lease(lowestHundred)).toEqual([{ from: 0, to: 99 }]);
    expect([tasksOf(a), a.hasLeased(0), tasksOf(b)]).toEqual([
      ['alerts', 'retention'],
      false,
      ['tip', 'accounts'],
    ]);
  });

  it.each([
    ['has reached its --end-height', { end: 'fixed', range: { from: 0, to: 500 } }],
    ['has lost its Access node', { outage: 'no answer' }],
  ])('leave one that %s the heights which nobody else wants', async (_name, change) => {
    const [a, b] = await groupOf({}, {});
    b.indexer.range = { from: 900, to: 1000 };
    Object.assign(a.indexer, change);
    await beat(b, a, b);
    expect([await a.lease(lowestHundred), b.holds('tip')]).toEqual([[{ from: 0, to: 99 }], true]);
  });

  it('give the tip to one that has the webhook, and tell a newcomer since when blocks are live', async () => {
    const [a, b] = await groupOf({ hasWebhook: false }, {});
    a.indexer.liveAbove = 700;
    await beat(a, b);
    expect([a.holds('tip'), b.holds('tip'), b.liveAbove]).toEqual([false, true, 700]);
  });

  it.each([
    ['keeps up, a block behind', 1010, 'a'],
    ['moves, but lags', 1009, 'b'],
  ])('take the tip only from one whose Access node lags: it %s', async (_name, head, follower) => {
    const [a, b] = await groupOf({}, {});
    b.indexer.range = { from: 0, to: 1010 };
    await beat(b, a);
    [a.indexer.range, b.indexer.range] = [head, 1011].map((to) => ({ from: 0, to }));
    const restore = skipTime(5000);
    await beat(b, a, b).finally(restore);
    expect({ a: a.holds('tip'), b: b.holds('tip') }).toEqual({ a: false, b: false, [follower]: true });
  });

  it.each([true, false])(
    'leave removal to another, with limits: %s, while the Access node of one has never answered',
    async (appliesLimits) => {
      const [a, b] = await groupOf({}, { appliesLimits });
      a.indexer.work = undefined;
      await beat(a, b);
      expect([a, b].map((member) => member.holds('retention'))).toEqual([false, true]);
    },
  );

  it('leave removal to one whose limits are the remembered ones', async () => {
    const [a, b] = await groupOf({ appliesLimits: false }, {});
    await beat(a, b, a, b);
    expect([a.holds('retention'), b.holds('retention')]).toEqual([false, true]);
  });

  it('are waited for by streams through a restart, but not for ever', async () => {
    const [a] = await groupOf({});
    const clusterWatcher = new ClusterWatcher(shared.cluster, context);
    const view = new IndexingView(undefined, clusterWatcher);
    await a.leave();
    await clusterWatcher.poll();
    expect([view.members, view.heightsBeingFilled]).toEqual([[], a.indexer.goal]);
    await silence(a, 30);
    await clusterWatcher.poll();
    expect(view.heightsBeingFilled).toBeUndefined();
  });

  it('are not said to follow the chain once they are silent', async () => {
    const [a] = await groupOf({});
    const clusterWatcher = new ClusterWatcher(shared.cluster, context);
    const view = new IndexingView(undefined, clusterWatcher);
    await clusterWatcher.poll();
    expect([view.current.end, view.outageOfOthers('public')]).toEqual(['current', undefined]);
    await silence(a, 60);
    await clusterWatcher.poll();
    expect([view.current.end, view.outageOfOthers('public')]).toEqual([
      'outdated',
      expect.stringContaining('1m'),
    ]);
  });
});

import { PassThrough } from 'node:stream';
import { expect, it } from '@jest/globals';
import { MAX_BACKLOG_BYTES, ReplyBudget } from '../../src/api/replies/reply-budget.js';
import { testContext } from '../support/context.js';

const percent = (share) => ({ length: (MAX_BACKLOG_BYTES / 100) * share });

it('counts frames that readers share once, and past the limit cuts the reader who is longest behind', async () => {
  const context = testContext();
  const budget = new ReplyBudget(context);
  const readers = [new PassThrough(), new PassThrough(), new PassThrough()];
  const expectState = async (share, cut) => {
    const gauge = await context.metrics.registry.getSingleMetric('flow_tx_errors_stream_backlog_bytes').get();
    expect(gauge.values[0].value).toBeCloseTo(percent(share).length);
    expect(readers.map(({ destroyed }) => destroyed)).toEqual(cut);
  };
  const shared = percent(60);

  const releases = [
    budget.countBacklog(readers[0], [shared, percent(30)]),
    budget.countBacklog(readers[1], [shared]),
  ];
  await expectState(90, [false, false, false]);
  releases.push(budget.countBacklog(readers[2], [percent(20)]));
  await expectState(80, [true, false, false]);
  for (const release of releases) release();
  await expectState(0, [true, false, false]);
});

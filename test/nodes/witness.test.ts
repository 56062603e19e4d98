import { expect, it } from '@jest/globals';
import { NodeClient } from '../../src/nodes/node-client.js';
import { blocksInFlight } from '../../src/nodes/pacer.js';
import { ResultsWitness } from '../../src/nodes/witness.js';
import { manualClock } from '../support/clocks.js';
import { testContext } from '../support/context.js';

const LIMITS = { maxInFlight: 256, maxRequestsPerSecond: undefined };
const CLEAN = {
  status: 4,
  status_code: 0,
  error_message: Buffer.alloc(0),
  transaction_id: Buffer.alloc(32, 1),
};

it("history's blocks do not time out in our own queue for a witness that answers 80 calls a second", async () => {
  const clock = manualClock();
  const context = testContext(clock);
  let freeAt = 0;
  const unary = () => {
    freeAt = Math.max(freeAt, clock.now()) + 1000 / 80;
    return new Promise((resolve) =>
      clock.after(freeAt - clock.now(), () => resolve({ transaction_results: [CLEAN] })),
    );
  };
  const connection = { address: { host: 'node.test', port: 9000 }, generation: 0, unary };
  const witness = new ResultsWitness(new NodeClient('access-1', connection, LIMITS, context), context);

  const answers = Array.from({ length: blocksInFlight(LIMITS) }, (_, height) => {
    const header = { id: height.toString(16).padStart(64, '0'), height };
    return witness.ask({ header, isSealed: true, known: [], priority: 'background' }, context.signal);
  });
  await clock.advance(10_000);

  expect(await Promise.all(answers)).toEqual(answers.map(() => []));
});

import { expect, it } from '@jest/globals';
import { getSealedOutcomes } from '../../src/nodes/rpc/execution-data-api.js';
import { flowService } from '../../src/nodes/rpc/protos.js';

const [BLOCK, A, B] = ['bb', '0a', '0b'].map((digits) => digits.repeat(32));
/** A length-delimited field, as hex. */
function field(number, ...parts) {
  const size = parts.join('').length / 2;
  const length = size < 128 ? [size] : [(size & 127) | 128, size >> 7];
  return Buffer.from([number * 8 + 2, ...length]).toString('hex') + parts.join('');
}

it('speaks execution data as bytes built by hand from the field numbers', async () => {
  const { path, requestSerialize, responseDeserialize } = flowService(
    'flow.executiondata.ExecutionDataAPI',
  ).GetExecutionDataByBlockID;
  const [failed, computation] = ['1001', '1805'];
  const first = field(2, field(1, 'ff'), field(2, 'ff'), field(3, 'ff'), field(4, field(1, A), computation));
  const reply = field(1, field(1, BLOCK), first, field(2, field(4, field(1, B), failed)));
  let sent;
  const outcomes = await getSealedOutcomes(async (_method, request) => {
    sent = requestSerialize(request).toString('hex');
    return responseDeserialize(Buffer.from(reply, 'hex'));
  }, BLOCK);

  expect(path).toBe('/flow.executiondata.ExecutionDataAPI/GetExecutionDataByBlockID');
  expect(sent).toBe(`${field(1, BLOCK)}1001`);
  expect(outcomes).toEqual([
    { transactionId: A, failed: false },
    { transactionId: B, failed: true },
  ]);
});

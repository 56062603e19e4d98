// What the simulated chain says must be there. Blocks and entries are in the shapes of the API.
import assert from 'node:assert/strict';
import { status as Status } from '@grpc/grpc-js';

/** What `KEEP_RULE` protects. */
const KEPT_TEXT = 'pre-condition failed';
export const KEEP_RULE = { filters: [{ field: 'error_message', operator: 'contains', value: KEPT_TEXT }] };
export const isKept = ({ errorMessage }) => errorMessage.includes(KEPT_TEXT);

export const rangesIn = (bodies = []) =>
  bodies.map((range) => ({ from: Number(range.start_height), to: Number(range.end_height) }));

/** A fault that makes a node deny the results of some blocks. */
export const losing =
  (isLost) =>
  ({ method, height }) =>
    method.includes('Transaction') && isLost(height) ? { status: Status.NOT_FOUND } : undefined;

export function checkEntry(truth, entry) {
  const where = `block ${truth.height}, index ${entry.index}`;
  const failure = truth.failures.find(({ index }) => index === entry.index);
  assert.equal(entry.transaction_id, failure?.transactionId, `${where}: that transaction did not fail`);
  assert.equal(
    entry.error_message,
    entry.placeholder ? 'failed' : failure.errorMessage,
    `${where} is altered`,
  );
}

/** A block may admit that it lacks something, and must be exact in all else. */
export function checkBlock(chain, { block_id: id, block_height: height, state, errors, omitted = [] }) {
  const truth = chain.block(Number(height));
  assert.equal(id, truth?.id, `block ${height} is not the chain's`);
  for (const entry of errors) checkEntry(truth, entry);
  if (state === 'placeholder' && errors.length === 0) return;
  const named = [...errors, ...omitted].map((each) => each.index ?? each).sort((a, b) => a - b);
  const failed = truth.failures.map(({ index }) => index);
  assert.deepEqual(named, failed, `${state} block ${height} does not name all its failures`);
  assert(state === 'partial' || omitted.length === 0, `${state} block ${height} has omissions`);
  assert(state === 'placeholder' || !errors.some((entry) => entry.placeholder), `${height} lacks a text`);
}

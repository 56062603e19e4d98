import { contractName } from '../../client/body-helpers.js';
import type { EntryBody } from '../../model/schema/bodies.js';
import { PLACEHOLDER_WORDS, toTheSecond } from '../format.js';
import type { Invocation } from '../invocation.js';
import { runListing } from '../listing.js';

export function run(invocation: Invocation): Promise<number> {
  const { q, transactionId } = invocation.config;
  return runListing<'errors', EntryBody>(invocation, {
    field: 'errors',
    fetch: (queries, args) => queries.search({ ...args, q, transaction_id: transactionId }),
    columns: (isWide) => [
      { title: 'TIME', text: (entry) => toTheSecond(entry.block_timestamp) },
      { title: 'HEIGHT', text: (entry) => entry.block_height, isNumber: true },
      { title: 'INDEX', text: (entry) => entry.index, isNumber: true },
      ...(isWide ? [{ title: 'TRANSACTION', text: (entry: EntryBody) => entry.transaction_id }] : []),
      { title: 'CODE', text: (entry) => entry.error_code, isNumber: true },
      { title: 'CONTRACT', text: ({ contract }) => (isWide ? contract : contract && contractName(contract)) },
      { title: 'SUMMARY', text: (entry) => entry.summary ?? PLACEHOLDER_WORDS },
    ],
    csv: {
      block_height: (entry) => entry.block_height,
      block_timestamp: (entry) => entry.block_timestamp,
      block_id: (entry) => entry.block_id,
      index: (entry) => entry.index,
      transaction_id: (entry) => entry.transaction_id,
      placeholder: (entry) => entry.placeholder,
      error_code: (entry) => entry.error_code,
      error_name: (entry) => entry.error_name,
      contract: (entry) => entry.contract,
      group_id: (entry) => entry.group_id,
      payer: (entry) => entry.payer,
      proposer: (entry) => entry.proposer,
      authorizers: (entry) => entry.authorizers?.join(' '),
      summary: (entry) => entry.summary,
      error_message: (entry) => entry.error_message,
    },
  });
}

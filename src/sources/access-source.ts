import { getBlockResults } from '../flow/access-api.js';
import { CallError, invalidReply } from '../flow/call-error.js';
import type { Call } from '../flow/connection.js';
import { ZERO_ID, type Id } from '../flow/ids.js';
import { TransactionStatus } from '../flow/protos.js';
import { PLACEHOLDER_TEXT, placeholderEntry, type Entry } from '../store/records.js';
import type { Question } from './question.js';
import { Source } from './source.js';

/** The Access node's own results. It may know which transactions failed without knowing why. */
export class AccessSource extends Source {
  protected async fetch(call: Call, { header, isSealed }: Question): Promise<Entry[]> {
    const results = await getBlockResults(call, header.id);
    const isFinal = ({ status }: { status: number }): boolean =>
      status === TransactionStatus.sealed || (!isSealed && status === TransactionStatus.executed);
    // Every block has a system transaction, and a result that is not executed yet looks like a success.
    if (results.length === 0 || !results.every(isFinal)) {
      throw new CallError('not_found', 'its results are empty or not all sealed');
    }
    return results.flatMap(({ transactionId, failed, errorMessage }, index) => {
      if (!failed) return [];
      if (!transactionId) throw invalidReply(`the failed result at index ${index} has no transaction id`);
      if (errorMessage === '' || errorMessage === PLACEHOLDER_TEXT)
        return [placeholderEntry(transactionId, index)];
      return [{ transactionId, index, errorMessage, executorId: ZERO_ID, placeholder: false }];
    });
  }

  protected probe(call: Call, blockId: Id): Promise<unknown> {
    return getBlockResults(call, blockId);
  }
}

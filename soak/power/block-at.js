import { deriveId } from '../../dist/devnet/random.js';
import { blockRecord } from '../../dist/model/records.js';

export function blockAt(height) {
  const [id, transactionId, executorId] = ['block', 'transaction', 'node'].map((of) => deriveId(of, height));
  const entry = { transactionId, executorId, index: 0, errorMessage: `panic: ${height}`, placeholder: false };
  return blockRecord({ id, height, timestamp: new Date(height * 1000) }, [entry], { source: 'execution' });
}

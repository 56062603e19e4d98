import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { labelledFailures } from '../dist/devnet/index.js';
import { blockRecord, withAccounts } from '../dist/store/records.js';

const PUBLISHED = new URL('../../shared/data/real-messages.jsonl', import.meta.url);
const BLOCK_MS = 800;
const FIRST_MS = Date.parse('2026-01-01T00:00:00Z');
const ACCOUNTS = 100_000;

export const idOf = (name) => createHash('sha256').update(name).digest('hex');
export const accountOf = (number) => idOf(`account ${number}`).slice(0, 16);

/** Messages that real nodes printed, where that sample lies beside the checkout, and else simulated ones. */
export const TEXTS = existsSync(PUBLISHED)
  ? {
      origin: 'published',
      all: readFileSync(PUBLISHED, 'utf8')
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).message),
    }
  : { origin: 'simulated', all: labelledFailures(2).map(({ message }) => message) };

export const transactionAt = (height, index) => idOf(`transaction ${height} ${index}`);

/** The same block for the same arguments. `failuresPerBlock` may be a fraction. */
export function blockAt(height, { failuresPerBlock, hasAccounts = false }) {
  const [before, after] = [height, height + 1].map((upTo) => Math.floor(upTo * failuresPerBlock));
  const entries = Array.from({ length: after - before }, (_, index) => {
    const transactionId = transactionAt(height, index);
    const text = TEXTS.all[parseInt(transactionId.slice(0, 6), 16) % TEXTS.all.length];
    const errorMessage = text.replace(/\b[0-9a-f]{64}\b/g, transactionId);
    return { transactionId, index, errorMessage, executorId: idOf('executor'), placeholder: false };
  });
  const header = { id: idOf(`block ${height}`), height, timestamp: new Date(FIRST_MS + height * BLOCK_MS) };
  const block = blockRecord(header, entries, { source: 'execution' });
  return hasAccounts ? withAccounts(block, accountsOf) : block;
}

/** One payer for all, as a wallet that pays its users' fees is. */
function accountsOf({ transactionId }) {
  const sender = accountOf(1 + (parseInt(transactionId.slice(6, 12), 16) % ACCOUNTS));
  return { payer: accountOf(0), proposer: sender, authorizers: [sender] };
}

// The chain that every part measures. A block depends on its height alone.
import { createHash } from 'node:crypto';
import { closeSync, existsSync, openSync, readFileSync, writeSync } from 'node:fs';
import { generateMessage } from '../../dist/devnet/messages/catalogue.js';
import { Random } from '../../dist/devnet/random.js';
import { blockRecord, withAccounts } from '../../dist/model/records.js';

const PUBLISHED = new URL('../../../shared/data/real-messages.jsonl', import.meta.url);
const FIRST_MS = Date.parse('2026-01-01T00:00:00Z');
const BLOCK_MS = 800;
const SENDERS = 100_000;
/** Ids, addresses that name no contract, and numbers that are neither a code nor a place in a source. */
const VARYING = /\b[0-9a-f]{64}\b|[0-9a-f]{16}\b(?!\.)|(?<!Code: |:)\b\d+\b(?! \|| errors? occurred)/g;

/** As long as mainnet's, because heights take room. It is the spork's root, and so has no failures. */
export const ROOT_HEIGHT = 130_000_000;
export const HAS_PUBLISHED_TEXTS = existsSync(PUBLISHED);

export const idOf = (name) => createHash('sha256').update(name).digest('hex');
export const EXECUTOR_ID = idOf('executor');
export const accountOf = (number) => idOf(`account ${number}`).slice(0, 16);
/** It pays for all, as a wallet that pays its users' fees does. */
export const PAYER = accountOf(0);
/** It sends one failure in a hundred. */
export const REGULAR_SENDER = accountOf(1);

/** Messages that real nodes printed, each time with fresh ids, addresses and numbers. */
function publishedTexts() {
  const lines = readFileSync(PUBLISHED, 'utf8').trim().split('\n');
  const texts = lines.map((line) => JSON.parse(line).message);
  return (random, transactionId, sender) =>
    random.pick(texts).replace(VARYING, ({ length }) => {
      if (length === 64) return transactionId;
      return length === 16 ? sender : String(random.between(10 ** (length - 1), 10 ** length - 1));
    });
}

function poisson(random, mean) {
  const fraction = () => random.between(0, 2 ** 30) / 2 ** 30;
  let count = 0;
  for (let left = fraction(); left > Math.exp(-mean); left *= fraction()) count++;
  return count;
}

export class Workload {
  chain = {
    chainId: 'flow-benchnet',
    sporks: [{ id: idOf(`block ${ROOT_HEIGHT}`), rootHeight: ROOT_HEIGHT }],
  };

  /** `failures` is the mean for a block; with `isSteady`, the exact number. */
  constructor({ texts, failures = 1 / 3, isSteady = false, hasAccounts = false }) {
    this.options = { texts, failures, isSteady, hasAccounts };
    this.write = texts === 'published' ? publishedTexts() : generateMessage;
  }

  with(options) {
    return new Workload({ ...this.options, ...options });
  }

  blockAt(height) {
    const { failures, isSteady, hasAccounts } = this.options;
    const random = new Random(height);
    const timestamp = new Date(
      FIRST_MS + (height - ROOT_HEIGHT) * BLOCK_MS + random.between(0, BLOCK_MS / 2),
    );
    const header = { id: height === ROOT_HEIGHT ? this.chain.sporks[0].id : random.id(), height, timestamp };
    const count = isSteady ? failures : poisson(random, failures);
    const senders = new Map();
    let index = 0;
    const entries = Array.from({ length: height === ROOT_HEIGHT ? 0 : count }, () => {
      const transactionId = random.id();
      const sender = random.chance(0.01) ? REGULAR_SENDER : accountOf(random.between(2, SENDERS));
      senders.set(transactionId, sender);
      index += random.between(1, 3);
      const errorMessage = this.write(random, transactionId, sender);
      return { transactionId, index, errorMessage, executorId: EXECUTOR_ID, placeholder: false };
    });
    const block = blockRecord(header, entries, { source: 'execution' });
    if (!hasAccounts) return block;
    return withAccounts(block, ({ transactionId }) => {
      const sender = senders.get(transactionId);
      return { payer: PAYER, proposer: sender, authorizers: [sender] };
    });
  }

  /** The first `count` blocks, in lists of `size`. With `step`, only every so manyth. */
  *batches(count, size, step = 1) {
    for (let done = 0; done < count; done += size * step) {
      const length = Math.min(size, Math.ceil((count - done) / step));
      yield Array.from({ length }, (_, offset) => this.blockAt(ROOT_HEIGHT + done + offset * step));
    }
  }

  /** Writes the first `count` blocks for the Go peer. */
  save(path, count, step = 1) {
    const lineOf = ({ id, height, timestamp, errors }) => {
      const failures = errors.map((each) => ({
        id: each.transactionId,
        index: each.index,
        text: each.errorMessage,
      }));
      return `${JSON.stringify({ id, height, timeMs: timestamp.getTime(), failures })}\n`;
    };
    const file = openSync(path, 'w');
    for (const blocks of this.batches(count, 1000, step)) writeSync(file, blocks.map(lineOf).join(''));
    closeSync(file);
    return path;
  }
}

export const lastHeightOf = (count) => ROOT_HEIGHT + count - 1;

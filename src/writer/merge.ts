import { TxErrorsError } from '../base/errors.js';
import { blockRecord, knowsFailures, type BlockRecord } from '../store/records.js';

/**
 * The one rule for what a block holds after new information about it arrives. The first real text
 * for an index wins, and known failures never shrink. Returns `held` itself when nothing changes.
 */
export function merge(held: BlockRecord | undefined, incoming: BlockRecord): BlockRecord {
  if (!held) return incoming;
  if (held.id !== incoming.id) {
    throw new TxErrorsError(
      'conflict',
      `height ${held.height} holds block ${held.id}, not ${incoming.id}; another network needs a store of its own`,
    );
  }
  if (!knowsFailures(held)) {
    const isNews = knowsFailures(incoming) || (incoming.cause ?? held.cause) !== held.cause;
    return isNews ? { ...incoming, timestamp: held.timestamp } : held;
  }

  const entries = new Map(held.errors.map((entry) => [entry.index, entry]));
  let gained = false;
  for (const entry of incoming.errors) {
    const kept = entries.get(entry.index);
    if (kept && (!kept.placeholder || entry.placeholder)) continue;
    entries.set(entry.index, entry);
    gained = true;
  }
  const sameFailures = entries.size === held.errors.length;
  const crossChecked =
    (held.crossChecked && sameFailures) || (incoming.crossChecked && entries.size === incoming.errors.length);
  if (!gained && crossChecked === held.crossChecked) return held;

  return blockRecord(held, [...entries.values()], {
    source: gained && held.state === 'placeholder' ? incoming.source : held.source,
    crossChecked,
    cause: incoming.cause ?? held.cause,
  });
}

import { counted, oneLine } from '../base/text.js';
import type { StreamFrame } from '../client/index.js';
import type { EntryBody } from '../model/schema/bodies.js';
import { formatRangeBodies } from '../model/schema/ranges.js';
import type { BlockStateBody, Subject } from '../model/schema/stream.js';
import { describeGaps, PLACEHOLDER_WORDS, toTheSecond } from './format.js';

type Frame = StreamFrame<Subject>;

/** This leaves room for the longest contract name and summary. */
const MAX_CELL_LENGTH = 400;

/** Formats a frame that has content as one line for stdout. */
export function lineOf(frame: Frame): string | undefined {
  if (frame.type !== 'message' && frame.type !== 'repair') return undefined;
  const cells = 'index' in frame.content ? entryCells(frame.content) : blockCells(frame.content);
  // The mark comes first, where no message can imitate it.
  if (frame.type === 'repair') cells.unshift('repair');
  return cells.map((cell) => oneLine(String(cell ?? '-'), MAX_CELL_LENGTH)).join('  ');
}

function entryCells(entry: EntryBody): (string | number | null)[] {
  return [
    toTheSecond(entry.block_timestamp),
    entry.block_height,
    entry.index,
    entry.transaction_id,
    entry.error_code,
    entry.contract,
    entry.placeholder ? PLACEHOLDER_WORDS : entry.summary,
  ];
}

function blockCells({
  block_height: height,
  block_id: id,
  state,
  failures,
  present,
}: BlockStateBody): string[] {
  if (!present) return [height, id, state === 'pruned' ? 'pruned' : 'removed'];
  return [height, id, state, failures === null ? 'failures not known' : counted(failures, 'failure')];
}

/** Describes a frame that has no content, as notes for stderr. */
export function notesOf(frame: Frame): string[] {
  switch (frame.type) {
    case 'gap':
      return describeGaps([frame]).map((gap) => `gap: ${gap}`);
    case 'filled':
      return [`filled: heights ${formatRangeBodies([frame])} are no longer a gap`];
    case 'retraction':
      return [`retraction: transaction ${frame.index} of block ${frame.block_height} did not fail after all`];
    case 'rewind':
      return [
        `rewind: the chain went back; all that was printed from height ${frame.starting_height} on is void`,
      ];
    case 'end':
      return describeGaps(frame.incomplete).map((gap) => `incomplete: ${gap}, so the list may lack some`);
    default:
      return [];
  }
}

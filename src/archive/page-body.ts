import { Value } from '@sinclair/typebox/value';
import { messageOf, TxErrorsError } from '../base/errors.js';
import type { HeightRange } from '../base/ranges.js';
import { ExportPageBody } from '../model/schema/archive.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import { decodeBlock, encodeBlock } from './format/block.js';
import { ChainInfo, schemaError } from './format/manifest.js';
import type { BlockPage } from './pages.js';

export function pageBody(page: BlockPage): ExportPageBody {
  const { chainInfo, stored, blocks, partial, pruned, next, blocksLeft } = page;
  return {
    ...chainInfo,
    stored_range: stored ? rangeBody(stored) : null,
    blocks_left: blocksLeft,
    blocks: blocks.map(encodeBlock),
    partial: partial.map(rangeBody),
    pruned: pruned.map(rangeBody),
    next_height: next?.toString() ?? null,
  };
}

/** Checks a server's answer for `range` as strictly as an import will check the archive. */
export function pageIn(body: ExportPageBody, range: HeightRange): BlockPage {
  try {
    return checkedPage(body, range);
  } catch (cause) {
    const problem = `the server's page from height ${range.from} cannot be used (${messageOf(cause)})`;
    throw new TxErrorsError('unavailable', `${problem}; export with the server's own version`, { cause });
  }
}

function checkedPage(body: ExportPageBody, range: HeightRange): BlockPage {
  // `decodeBlock` checks the blocks.
  const outer = { ...body, blocks: [] };
  if (!Value.Check(ExportPageBody, outer)) throw new Error(schemaError(ExportPageBody, outer));
  const chainInfo = { chain_id: body.chain_id, sporks: body.sporks, intended_range: body.intended_range };
  if (!Value.Check(ChainInfo, chainInfo)) throw new Error(schemaError(ChainInfo, chainInfo));
  const blocks = body.blocks.map(decodeBlock);
  const next = body.next_height === null ? undefined : Number(body.next_height);
  const heights = [range.from - 1, ...blocks.map(({ height }) => height), next ?? range.to + 1];
  const isAscending = heights.every((height, position) => height > (heights[position - 1] ?? -Infinity));
  if (!isAscending || next === range.from) throw new Error('its heights are out of order');
  return {
    chainInfo,
    stored: body.stored_range ? rangeIn(body.stored_range) : undefined,
    blocks,
    partial: rangesIn(body.partial),
    pruned: rangesIn(body.pruned),
    next,
    blocksLeft: body.blocks_left,
  };
}

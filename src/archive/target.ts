import { Type, type Static, type TObject } from '@sinclair/typebox';
import type { RangeBody } from '../model/schema/bodies.js';
import type { FindingBody } from '../model/schema/jobs.js';
import { ChunkEntry, ChainInfo, Heights, ProtectionBody } from './format/manifest.js';
import type { Additions } from './protection.js';

/** Every step repeats the archive's chain and the range of the import, so that a server keeps no state for it. */
const scope = { facts: ChainInfo, range: Heights };
export type ScopeStep = Static<TObject<typeof scope>>;

export const ChunkStep = Type.Object({
  ...scope,
  chunk: ChunkEntry,
  /** The chunk's heights for which a newer chunk of the archive has already been stored. */
  superseded: Type.Optional(Type.Array(Heights)),
  /** The chunk's heights that are to be cross-checked only on request. */
  predates_checks: Type.Optional(Type.Array(Heights)),
});
export type ChunkStep = Static<typeof ChunkStep>;

export const ProtectStep = Type.Object({ ...scope, protection: ProtectionBody });

export const PrunedStep = Type.Object({
  ...scope,
  pruned: Type.Array(Heights),
  skipped: Type.Optional(Type.Array(Heights)),
});

/** `is_whole`: no file was refused, so no rerun is needed. */
export const FinishStep = Type.Object({ ...scope, is_whole: Type.Boolean() });

export interface Stored {
  /** The chunk's blocks within the range, not counting those that a newer chunk has stored. */
  blocks: number;
  /** Blocks that were left out, because this store's own retention has removed them. */
  removed: RangeBody[];
  /** Blocks that were left out, because the store names other transactions there. `dispute` explains the first. */
  disputed: RangeBody[];
  dispute: string | null;
  /** Heights at which a failure was left out, because the archive's newer block has two witnesses against it. */
  retracted: RangeBody[];
}

/**
 * A store that takes an import, in this process or behind an admin listener. Each step fails with
 * `conflict`, having changed nothing, if the archive is of another network, and with `bad_archive` if
 * the chunk is damaged. Each may be repeated. The first two change nothing, and the last three also merge the chain
 * and the intended range.
 */
export interface ImportTarget {
  /** Says whether the store has no block at the chunk's heights, all that it could give, or something else. */
  inspect(step: ChunkStep): Promise<{ state: 'new' | 'held' | 'overlaps' }>;
  /** Counts the heights at which the chunk and the store have the same block. */
  compare(step: ChunkStep, bytes: Buffer): Promise<{ shared: number }>;
  /** Adds the rules and pins that the store lacks. A store that is still absent gets them before its first block. */
  protect(step: Static<typeof ProtectStep>): Promise<Pick<Additions, 'renamed'>>;
  /** A hint that `store` will probably be given these very bytes next. It changes nothing, and never fails. */
  expect?(step: ChunkStep, bytes: Buffer): void;
  /** Verifies the whole chunk, and then merges its blocks within the range. */
  store(step: ChunkStep, bytes: Buffer): Promise<Stored>;
  /** Marks missing heights as pruned or skipped, except those that the store itself is meant to hold. */
  prune(step: Static<typeof PrunedStep>): Promise<{ marked: true }>;
  /** Names the heights of the range that are still not complete. */
  finish(step: Static<typeof FinishStep>): Promise<{ findings: FindingBody[] }>;
}

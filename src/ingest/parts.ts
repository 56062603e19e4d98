import type { Membership } from '../cluster/membership.js';
import type { Sources } from '../nodes/sources.js';
import type { BlockReader, MetadataReader } from '../store/store.js';
import type { Writing } from '../store/writer/writer.js';

/** The parts that every kind of filling works with. */
export interface IngestParts {
  readonly sources: Sources;
  readonly store: BlockReader & MetadataReader;
  readonly writer: Writing;
}

/** What the loops of a running service need besides. */
export interface LoopParts extends IngestParts {
  /** Absent where this process is the only one. */
  readonly membership?: Membership;
  isPaused(): boolean;
}

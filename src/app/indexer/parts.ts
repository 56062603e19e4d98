import type { Context } from '../../base/context.js';
import type { Membership } from '../../cluster/membership.js';
import type { Retention } from '../../retention/retention.js';
import type { StoreBackend } from '../../store/store.js';
import type { Writer } from '../../store/writer/writer.js';
import type { IndexerSettings } from './settings.js';

/** The parts of the indexer that outlast a chain session. */
export interface IndexerParts extends IndexerSettings {
  readonly context: Context;
  readonly store: StoreBackend | undefined;
  /** The store for loops and jobs, whose calls wait while the database is away. */
  readonly retryingStore: StoreBackend | undefined;
  /** When, by the clock, such a call last had to wait. */
  readonly lastWaitedAt: () => number;
  /** Absent without a store, or with a read-only one. */
  readonly writer: Writer | undefined;
  /** Present in a service that writes to a shared store. */
  readonly membership: Membership | undefined;
  /** Present in a service that writes. */
  readonly retention: Retention | undefined;
  readonly isPaused: () => boolean;
  /** Makes shutdown wait for work that ends on the context's signal. */
  readonly track: (work: Promise<unknown>) => void;
  /** Is called when the height at which indexing starts may have changed. */
  readonly onGoalChange: () => void;
  /** Is called once the network has been checked, and so before any of its blocks is stored. Past sporks have no head. */
  readonly onAdmitted: (sealedHeight: number | undefined) => void;
}

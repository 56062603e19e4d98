import type { ClientLimits } from '../api/clients/client-limits.js';
import type { ReplyBudget } from '../api/replies/reply-budget.js';
import type { Context } from '../base/context.js';
import type { AccessHeaders } from '../nodes/access-headers.js';
import type { HostPort } from '../nodes/address.js';
import type { Lookup } from '../read/lookup/lookup.js';

/** What both of the gateway's listeners are given. */
export interface GatewayOptions {
  readonly address: HostPort;
  readonly lookup: Pick<Lookup, 'entry' | 'block'>;
  /** For a result that names no block, as those of the oldest sporks do. */
  readonly soleFailure?: Lookup['soleFailure'];
  /** Says whether the block's lookup is queued behind large ones. Its text is stored, so the gateway waits on. */
  readonly isQueued?: Lookup['isQueued'];
  /** A larger reply is passed on unread. */
  readonly maxReplyBytes: number;
  readonly clients?: ClientLimits;
  readonly budget: ReplyBudget;
  readonly accessHeaders?: AccessHeaders;
  readonly useProxy: boolean;
  readonly context: Context;
}

export const CONNECT_TIMEOUT_MS = 5000;

/** This is all that a caller is told. The node's address and the cause are for the log only. */
export const NODE_UNREACHABLE = 'the gateway cannot reach the Access node';

import type { EntryBody, ErrorBody, GapBody, RangeBody } from './bodies.js';

/** The content of the `blocks` subject. */
export interface BlockStateBody {
  readonly block_id: string;
  readonly block_height: string;
  /** A block that is not present is `pruned`, or after a rewind `missing`. */
  readonly state: 'complete' | 'placeholder' | 'partial' | 'pruned' | 'missing';
  /** How many entries it has. Null where it is not known which transactions failed. */
  readonly failures: number | null;
  readonly present: boolean;
}

export interface Contents {
  readonly errors: EntryBody;
  readonly blocks: BlockStateBody;
}

export type Subject = keyof Contents;

export interface Fields {
  /** `account` is the payer, the proposer and each authorizer. */
  readonly errors: Exclude<keyof EntryBody, 'message_cut'> | 'account';
  readonly blocks: keyof BlockStateBody;
}

export type Operator = 'eq' | 'ne' | 'gt' | 'lt' | 'gte' | 'lte' | 'contains' | 'starts_with' | 'ends_with';

export interface StreamFilter<S extends Subject = Subject> {
  readonly field: Fields[S];
  /** `eq` unless given. */
  readonly operator?: Operator;
  readonly value: string | number | boolean | null;
  /** This applies to text fields only. */
  readonly ignore_case?: boolean;
}

/** 0, a height, a negative offset from the head, a time, or a duration before now such as `-24h`. */
export type StreamBound = number | string;

export interface StreamRequest<S extends Subject = Subject> {
  /** `errors` unless given. */
  readonly subject?: S;
  /** The first block to send. 0, the default, is the head: the highest stored height. */
  readonly start_from?: StreamBound;
  /** The last block to send. 0, the default, means no end. */
  readonly read_until?: StreamBound;
  /** End at the present head at the latest. */
  readonly ignore_live?: boolean;
  readonly filters?: readonly StreamFilter<S>[];
  /** `and` unless given. */
  readonly filter_op?: 'and' | 'or';
  /** Go on just after the frame that carried it. Overrides `start_from`. */
  readonly cursor?: string | null;
  /** Send `filled` frames. */
  readonly report_filled?: boolean;
  /** Where pruning overtakes the stream, report a gap and go on, in place of failing with `out_of_range`. */
  readonly skip_pruned?: boolean;
  /** Cuts each longer `error_message`. Filters see the whole text. */
  readonly max_message_length?: number;
}

export interface StartFrame {
  readonly type: 'start';
  /** The first height that is not sent in full yet. */
  readonly starting_height: string;
  /** The end as a height or a time, if there is one. Send it when resuming, so that the end does not move. */
  readonly read_until: string | null;
  /** The longest silence to expect. */
  readonly heartbeat_ms: number;
  readonly cursor: string;
}

export interface MessageFrame<S extends Subject = Subject> {
  readonly type: 'message';
  /** `history` up to the head as it was when this connection began. */
  readonly mode: 'history' | 'live';
  readonly cursor: string;
  readonly content: Contents[S];
}

/** Heights that are not complete. Their entries follow as repairs, once they are known. */
export interface GapFrame extends GapBody {
  readonly type: 'gap';
  readonly cursor: string;
}

/** An entry, new or changed, at a position that the stream had passed. It replaces any with its height and index. */
export interface RepairFrame {
  readonly type: 'repair';
  readonly cursor: string;
  readonly content: EntryBody;
}

/** With `report_filled`: these heights are no longer a gap. */
export interface FilledFrame extends RangeBody {
  readonly type: 'filled';
  readonly cursor: string;
}

/** `backfill --rewrite` has found that this transaction did not fail. It is sent whatever the filters. */
export interface RetractionFrame {
  readonly type: 'retraction';
  readonly block_height: string;
  readonly index: number;
  readonly cursor: string;
}

/** The emulator restarted or rolled back. All that was sent from this height on is void, and is sent anew. */
export interface RewindFrame {
  readonly type: 'rewind';
  readonly starting_height: string;
  readonly cursor: string;
}

export interface HeartbeatFrame {
  readonly type: 'heartbeat';
  /** The first height that is not sent in full yet. Absent before the start. */
  readonly next_height?: string;
  /** Null before the start, which waits for the first block of an empty store. */
  readonly cursor: string | null;
}

export interface EndFrame {
  readonly type: 'end';
  /** What is still not complete, from the very start of the stream, across all its connections. */
  readonly incomplete: GapBody[];
  readonly cursor: string;
}

/** The last frame of its connection. */
export interface ErrorFrame extends ErrorBody {
  readonly type: 'error';
  /** Where to resume, if the stream had started and may go on. */
  readonly cursor?: string;
}

export type Frame<S extends Subject = Subject> =
  | StartFrame
  | MessageFrame<S>
  | GapFrame
  | RepairFrame
  | FilledFrame
  | RetractionFrame
  | RewindFrame
  | HeartbeatFrame
  | EndFrame
  | ErrorFrame;

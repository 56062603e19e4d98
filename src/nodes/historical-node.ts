import { createHash } from 'node:crypto';
import type { Context } from '../base/context.js';
import { hasCode, TxErrorsError } from '../base/errors.js';
import type { HeightRange } from '../base/ranges.js';
import { knowsFailures, type BlockRecord } from '../model/records.js';
import type { FailuresRequest } from './failures-request.js';
import type { NetworkInfo } from './network-info.js';
import { Sources, type NetworkCheck, type SourcesSettings } from './sources.js';

const METADATA_PREFIX = 'historical/';

/** The heights that historical nodes have had, by their `metadataKey`. */
export function rememberedHeights(
  metadata: ReadonlyMap<string, string> | undefined,
): Map<string, HeightRange> {
  const entries = [...(metadata ?? [])].filter(([name]) => name.startsWith(METADATA_PREFIX));
  return new Map(entries.map(([name, text]) => [name, JSON.parse(text) as HeightRange]));
}

/** The Access node of a past spork. Whatever is wrong with it, the rest of the service sees only an outage. */
export class HistoricalNode extends Sources {
  /** Set if the node does not fit the store or the other nodes. It is then not asked again until a restart. */
  refusal: TxErrorsError | undefined;
  /** The heights that the node had in an earlier run. */
  remembered: HeightRange | undefined;

  constructor(
    settings: SourcesSettings,
    checkNetwork: NetworkCheck,
    private readonly live: Sources | undefined,
    context: Context,
  ) {
    super(settings, checkNetwork, context);
  }

  /** The name under which a store remembers the node's heights. It is a hash, because stores are handed on. */
  get metadataKey(): string {
    return (
      METADATA_PREFIX + createHash('sha256').update(this.access.client.address).digest('hex').slice(0, 32)
    );
  }

  override get heights(): HeightRange | undefined {
    return this.refusal ? this.remembered : (super.heights ?? this.remembered);
  }

  /** The spork has ended, so the heights above its head are another node's. */
  override get sporkHeights(): HeightRange {
    return this.heights ?? { from: 0, to: -1 };
  }

  override serves(height: number): boolean {
    return !this.refusal && super.serves(height);
  }

  override async connect(): Promise<NetworkInfo> {
    this.failIfRefused();
    const network = await super.connect().catch((error: unknown) => {
      throw hasCode(error, 'conflict') ? this.refuse(error.message) : error;
    });
    // The live node may have proved this one wrong meanwhile.
    this.failIfRefused();
    return network;
  }

  /** The Execution nodes that the user has named may be this spork's, so they are asked when a block is retried. */
  override async fetch(request: FailuresRequest, signal?: AbortSignal): Promise<BlockRecord> {
    const block = await super.fetch(request, signal);
    if (block.state === 'complete' || !request.isRetry || !this.live?.executionNodes.all.length) return block;
    const known = knowsFailures(block) ? block.errors : request.known;
    const other = await this.live.fetch({ ...request, known, check: 'none' }, signal);
    return other.state === 'complete' ? other : block;
  }

  refuse(problem: string): TxErrorsError {
    const { name, address } = this.access.client;
    this.failure = this.refusal ??= new TxErrorsError(
      'unavailable',
      `the Access node at ${address} is refused: ${problem}; correct --historical-access-addr`,
      { publicMessage: `the Access node ${name} is refused, because it is of another network` },
    );
    return this.refusal;
  }

  private failIfRefused(): void {
    if (this.refusal) throw (this.failure = this.refusal);
  }
}

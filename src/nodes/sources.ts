import { SingleFlight } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { hasCode, invalidArgument, messageOf, TxErrorsError } from '../base/errors.js';
import type { HeightRange } from '../base/ranges.js';
import type { BlockHeader } from '../model/ids.js';
import { knowsFailures, type BlockRecord } from '../model/records.js';
import { AccessNode } from './access-node.js';
import { AccessSource } from './access-source.js';
import { AccountsSource } from './accounts-source.js';
import type { NodeAddress } from './address.js';
import { BlockFetcher, fromAccessNode, type FetcherSettings } from './block-fetcher.js';
import { ExecutionNodeList, type NodeListSettings } from './execution-node-list.js';
import { ExecutionSource } from './execution-source.js';
import type { FailuresRequest } from './failures-request.js';
import { readExecutionIdentities } from './identities.js';
import { IndexLag, lacksIndex } from './index-lag.js';
import { describeNetwork, type NetworkInfo } from './network-info.js';
import { NodeClient } from './node-client.js';
import type { CallLimits } from './pacer.js';
import { getSnapshot } from './rpc/access-api.js';
import { orNothing, type CallError } from './rpc/call-error.js';
import type { ChannelSettings } from './rpc/channel.js';
import { Connection } from './rpc/connection.js';
import { flowService, type ServiceName } from './rpc/protos.js';
import type { Source } from './source.js';
import { ExecutionDataWitness, ResultsWitness, type Witness } from './witness.js';

export interface SourcesSettings extends CallLimits, ChannelSettings, NodeListSettings, FetcherSettings {
  readonly accessNode: NodeAddress;
  /** What metrics and public replies call the Access node. */
  readonly accessName: string;
  /** What to tell the user to do when the Access node does not answer. */
  readonly outageAdvice?: string;
  readonly executionDataNode: NodeAddress | undefined;
  /** The user gives this for an Access node that is too old to state it. */
  readonly sporkRootHeight: number | undefined;
  readonly accessTimeoutMs: number;
  readonly executionTimeoutMs: number;
  readonly indexAccounts: boolean;
}

/** Decides whether a network may be used, before any of its blocks is. Throws to refuse it. */
export type NetworkCheck = (network: NetworkInfo, access: AccessNode) => Promise<void>;

/** The network is described again now and then, because a proxy can move to the next spork on one connection. */
const NETWORK_INFO_MAX_AGE_MS = { usual: 30_000, inDoubt: 2000 };

const SNAPSHOT_MAX_AGE_MS = 3_600_000;

/** The nodes of one spork, as the rest of the service sees them. `BlockFetcher` decides whom to ask. */
export class Sources {
  readonly access: AccessNode;
  readonly accounts: AccountsSource;
  readonly executionNodes: ExecutionNodeList;
  readonly accessResults: AccessSource;
  readonly resultsWitness: ResultsWitness;
  readonly indexLag: IndexLag;
  readonly executionData: Witness | undefined;
  /** Undefined until `connect` has succeeded. */
  network: NetworkInfo | undefined;
  /** Why the last attempt to connect failed, if it did. */
  failure: TxErrorsError | undefined;
  private readonly witnesses: readonly Witness[];
  private readonly fetcher: BlockFetcher;
  private readonly recoveryListeners = new Set<() => void>();
  private readonly announceRecovery = (): void => this.recoveryListeners.forEach((listener) => listener());
  private readonly fetches = new SingleFlight<string, BlockRecord>();
  private readonly connects = new SingleFlight<'network', NetworkInfo>();
  private snapshotReadAt = -Infinity;
  private described = { at: -Infinity, generation: -1, maxAgeMs: 0 };

  constructor(
    private readonly settings: SourcesSettings,
    private readonly checkNetwork: NetworkCheck,
    protected readonly context: Context,
  ) {
    const { accessNode, executionDataNode, accessTimeoutMs, executionTimeoutMs } = settings;
    const clientFor = (name: string, address: NodeAddress, service: ServiceName): NodeClient => {
      const timeoutMs = service === 'flow.access.AccessAPI' ? accessTimeoutMs : executionTimeoutMs;
      const limits = { ...settings, timeoutMs };
      const connection = new Connection(address, flowService(service), limits, context.clock);
      return new NodeClient(name, connection, settings, context);
    };
    const onRecovery = this.announceRecovery;
    const access = clientFor(settings.accessName, accessNode, 'flow.access.AccessAPI');
    const data =
      executionDataNode &&
      clientFor('execution-data-1', executionDataNode, 'flow.executiondata.ExecutionDataAPI');
    this.access = new AccessNode(access, context, settings.outageAdvice);
    this.accessResults = new AccessSource(access, onRecovery, context);
    this.indexLag = new IndexLag(this.access, onRecovery, context);
    this.accounts = new AccountsSource(access, context);
    this.resultsWitness = new ResultsWitness(access, context);
    this.executionData = data && new ExecutionDataWitness(data, context);
    this.witnesses = [this.executionData ?? [], this.resultsWitness].flat();
    this.executionNodes = new ExecutionNodeList(settings, ({ id, address }) => {
      const client = clientFor(id, address, 'flow.execution.ExecutionAPI');
      return new ExecutionSource(id, client, access, onRecovery, context);
    });
    this.fetcher = new BlockFetcher(this, settings, context);
  }

  /** When, by the clock, any node last said something about a block, if only "not here" or "not now". */
  get lastAnswerAt(): number {
    return Math.max(...[...this.all, ...this.witnesses].map((node) => node.lastAnswerAt));
  }

  /** The clients of the Access node and the execution data node. A node may occur twice. */
  get accessNodes(): NodeClient[] {
    return [this.access, ...this.witnesses].map(({ client }) => client);
  }

  /** Whether `--index-accounts` is on. A job may want accounts even if it is not. */
  get indexesAccounts(): boolean {
    return this.settings.indexAccounts;
  }

  /** Whether `--cross-check` is on. A job may choose otherwise. */
  get crossChecks(): boolean {
    return this.settings.crossCheck;
  }

  /** The sealed heights that the Access node has. Undefined until it has said. */
  get heights(): HeightRange | undefined {
    return this.network && { from: this.network.firstHeight, to: this.access.sealedHeight ?? 0 };
  }

  /** The heights to ask these nodes about, those that are yet to be sealed included. */
  get sporkHeights(): HeightRange {
    return { from: this.network?.firstHeight ?? 0, to: Infinity };
  }

  /** Whether the height is sealed, and within what the connected Access node has. */
  serves(height: number): boolean {
    return height >= (this.network?.firstHeight ?? Infinity) && height <= (this.access.sealedHeight ?? -1);
  }

  /** Calls `listener` whenever blocks that had no answer are worth asking about again. */
  onRecovery(listener: () => void): void {
    this.recoveryListeners.add(listener);
  }

  /**
   * The network, as the Access node has described it on the present connection. Cheap to call often.
   * Fails with `unavailable` if the node does not answer, and otherwise if the settings do not fit it.
   */
  async connect(): Promise<NetworkInfo> {
    const { at, generation, maxAgeMs } = this.described;
    const isFresh =
      generation === this.access.client.connection.generation && this.context.clock.now() - at < maxAgeMs;
    if (this.network && isFresh) return this.network;
    try {
      const learning = this.connects.run('network', () => this.learnNetwork());
      const network = await learning.catch(this.access.rethrowAsUnavailable);
      this.failure = undefined;
      return network;
    } catch (error) {
      if (hasCode(error, 'unavailable')) this.failure = error;
      throw error;
    }
  }

  /** Like `connect`, but resolves with false if the Access node does not answer. */
  async tryToConnect(): Promise<boolean> {
    try {
      await this.connect();
      return true;
    } catch (error) {
      if (!hasCode(error, 'unavailable', 'write_failed')) throw error;
      return false;
    }
  }

  /**
   * Resolves with a placeholder if no node has the answer, and fails only when cancelled. Callers without a
   * `signal` share one fetch of a block, but an urgent caller never joins a fetch in the background.
   */
  fetch(request: FailuresRequest, signal?: AbortSignal): Promise<BlockRecord> {
    const key = `${request.header.id} ${request.isSealed} ${request.priority === 'background'}`;
    // Only each attempt is shared, because callers wait for the Access node's index for different times.
    return this.indexLag.waitFor(request, signal ?? this.context.signal, (isRepeat) => {
      const asked = isRepeat ? { ...request, isRetry: true } : request;
      if (signal) return this.askNodes(asked, signal);
      return this.fetches.run(key, () => this.askNodes(asked, this.context.signal));
    });
  }

  /** See `BlockFetcher.witness`. The block must be sealed. */
  async witness(
    header: BlockHeader,
    maxWaitMs: number | undefined,
    signal: AbortSignal,
  ): Promise<BlockRecord | CallError> {
    if (this.isSporkRoot(header)) return fromAccessNode(header, []);
    return this.fetcher.witness(header, { signal, maxWaitMs });
  }

  /** Makes `connect` ask the Access node again soon. Call it after a failure that a new spork would explain. */
  doubtNetwork(): void {
    this.described.maxAgeMs = Math.min(this.described.maxAgeMs, NETWORK_INFO_MAX_AGE_MS.inDoubt);
  }

  close(): void {
    for (const source of this.all) source.close();
    for (const { client } of this.witnesses) client.connection.close();
  }

  private get all(): Source[] {
    return [...this.executionNodes.all, this.accessResults];
  }

  private isSporkRoot({ height }: BlockHeader): boolean {
    return height === this.network?.sporkRootHeight;
  }

  private async askNodes(request: FailuresRequest, signal: AbortSignal): Promise<BlockRecord> {
    const { header } = request;
    const emptyRoot = this.isSporkRoot(header) && fromAccessNode(header, []);
    if (emptyRoot && !this.network?.isRootOnTrust) return emptyRoot;
    const block = await this.fetcher.fetch(request, signal);
    // Calls that were cancelled say nothing about the block.
    if (signal.aborted)
      throw new TxErrorsError('unavailable', 'the work was stopped before the nodes had answered');
    if (knowsFailures(block)) return block;
    if (emptyRoot) return emptyRoot;
    if (!request.isRetry && !lacksIndex(block)) this.doubtNetwork();
    const mayBeRoot =
      this.network?.sporkRootHeight === undefined && header.height === this.network?.firstHeight;
    const hint = "if Flow's list of sporks has it as a root, set --spork-root-height";
    return mayBeRoot ? { ...block, cause: `${block.cause}; ${hint}` } : block;
  }

  private async learnNetwork(): Promise<NetworkInfo> {
    const before = this.network;
    const network = await describeNetwork(this.access.caller('chain'), before, this.settings.sporkRootHeight);
    const { generation } = this.access.client.connection;
    const hasChanged = JSON.stringify(network) !== JSON.stringify(before);
    if (before && network.chainId !== before.chainId) {
      throw new TxErrorsError(
        'conflict',
        `the Access node served chain ${before.chainId}, and now serves ${network.chainId}`,
      );
    }
    this.access.chainId = network.chainId;
    await this.access.sealedHeader();
    if (this.executionNodes.needsSnapshot) await this.updateExecutionNodes(hasChanged);
    if (hasChanged || generation !== this.described.generation) await this.checkNetwork(network, this.access);
    this.network = network;
    this.described = { at: this.context.clock.now(), generation, maxAgeMs: NETWORK_INFO_MAX_AGE_MS.usual };
    if (hasChanged) {
      const { chainId: chain, firstHeight: first_height } = network;
      const { client, sealedHeight: sealed_height } = this.access;
      this.context.logger.info({ name: client.name, chain, first_height, sealed_height }, 'connected');
      this.announceRecovery();
    }
    return network;
  }

  /** Nodes join and leave with Flow's epochs and sporks. A bad snapshot stops the service only at its start. */
  private async updateExecutionNodes(hasNetworkChanged: boolean): Promise<void> {
    const now = this.context.clock.now();
    if (!hasNetworkChanged && now - this.snapshotReadAt < SNAPSHOT_MAX_AGE_MS) return;
    try {
      const json = await getSnapshot(this.access.caller('chain')).catch(orNothing('unimplemented'));
      const label = "the Access node's protocol snapshot";
      this.executionNodes.useSnapshot(
        json ? readExecutionIdentities(json, this.settings.ingressPort, label) : [],
      );
    } catch (error) {
      // Public listeners hide the message of an error that wraps another, and this one may name addresses.
      if (!this.network)
        throw hasCode(error, 'invalid_argument') ? invalidArgument(error.message, { cause: error }) : error;
      this.context.logger.warn(
        { error: messageOf(error) },
        'keeping the Execution nodes of an earlier snapshot',
      );
    }
    this.snapshotReadAt = now;
  }
}

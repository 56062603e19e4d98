import { within } from '../base/clock.js';
import { SingleFlight } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { TxErrorsError } from '../base/errors.js';
import { getSnapshot } from '../flow/access-api.js';
import type { NodeAddress } from '../flow/address.js';
import { CALL_FAILURES, isCallFailure, orNothing, type CallError } from '../flow/call-error.js';
import { Connection } from '../flow/connection.js';
import { readExecutionIdentities, type ExecutionIdentity } from '../flow/identities.js';
import { flowService } from '../flow/protos.js';
import { blockRecord, type BlockRecord } from '../store/records.js';
import { AccessNode } from './access-node.js';
import { AccessSource } from './access-source.js';
import { Candidates } from './candidates.js';
import { ExecutionSource } from './execution-source.js';
import { HedgedQuery } from './hedge.js';
import { describeNetwork, type NetworkInfo } from './network-info.js';
import type { Ceilings } from './pacer.js';
import type { Question } from './question.js';
import { Roster, type RosterSettings } from './roster.js';
import type { Source } from './source.js';
import { Upstream } from './upstream.js';

export interface SourcesSettings extends Ceilings, RosterSettings {
  readonly accessNode: NodeAddress;
  readonly accessTimeoutMs: number;
  readonly executionTimeoutMs: number;
  readonly hedgeDelayMs: number;
  readonly maxReplyBytes: number;
  readonly useProxy: boolean;
}

/** Decides whether a network may be used, before any of its blocks is. Throws to refuse it. */
export type NetworkCheck = (network: NetworkInfo, access: AccessNode) => Promise<void>;

/** A proxy can move an address to the next spork without a break in the connection. */
const NETWORK_INFO_MAX_AGE_MS = 30_000;

/** From a block to its outcome: the Execution nodes in their order, then the Access node. */
export class Sources {
  readonly access: AccessNode;
  readonly roster: Roster;
  /** Undefined until `connect` has succeeded. */
  network: NetworkInfo | undefined;
  private readonly accessSource: AccessSource;
  private readonly recoveryListeners = new Set<() => void>();
  private readonly fetches = new SingleFlight<string, BlockRecord>();
  private readonly connects = new SingleFlight<'network', NetworkInfo>();
  private described = { at: -Infinity, generation: -1 };

  constructor(
    private readonly settings: SourcesSettings,
    private readonly checkNetwork: NetworkCheck,
    private readonly context: Context,
  ) {
    const upstreamTo = (
      address: NodeAddress,
      service: Parameters<typeof flowService>[0],
      timeoutMs: number,
    ): Upstream =>
      new Upstream(
        new Connection(address, flowService(service), { ...settings, timeoutMs }, context.clock),
        settings,
        context,
      );
    const onRecovery = (): void => this.announceRecovery();
    const access = upstreamTo(settings.accessNode, 'flow.access.AccessAPI', settings.accessTimeoutMs);
    this.access = new AccessNode(access, context);
    this.accessSource = new AccessSource(access, onRecovery, context);
    this.roster = new Roster(settings, ({ id, address }) => {
      const upstream = upstreamTo(address, 'flow.execution.ExecutionAPI', settings.executionTimeoutMs);
      return new ExecutionSource(id, upstream, access, onRecovery, context);
    });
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
    const isFresh =
      this.described.generation === this.access.upstream.connection.generation &&
      this.context.clock.now() - this.described.at < NETWORK_INFO_MAX_AGE_MS;
    if (this.network && isFresh) return this.network;
    try {
      return await this.connects.run('network', () => this.learnNetwork());
    } catch (error) {
      throw isCallFailure(error) ? this.access.unavailable(error) : error;
    }
  }

  /** A placeholder if no node has the answer. Fails only at shutdown. Callers of one block share one fetch. */
  fetch(question: Question): Promise<BlockRecord> {
    return this.fetches.run(`${question.header.id} ${question.isSealed}`, async () => {
      const block = await this.askNodes(question);
      // Calls that shutdown has cancelled say nothing about the block.
      if (this.context.signal.aborted) throw new TxErrorsError('unavailable', 'the service is shutting down');
      return block;
    });
  }

  close(): void {
    this.roster.close();
    this.accessSource.health.close();
    this.access.upstream.connection.close();
  }

  private announceRecovery(): void {
    for (const listener of this.recoveryListeners) listener();
  }

  private async learnNetwork(): Promise<NetworkInfo> {
    const before = this.network;
    const network = await describeNetwork(this.access.caller('urgent'), before);
    const { generation } = this.access.upstream.connection;
    const hasChanged = JSON.stringify(network) !== JSON.stringify(before);
    if (hasChanged && this.roster.needsSnapshot) this.roster.useSnapshot(await this.identitiesInSnapshot());
    if (hasChanged || generation !== this.described.generation) await this.checkNetwork(network, this.access);
    this.access.chainId = network.chainId;
    await this.access.sealedHeader();
    this.network = network;
    this.described = { at: this.context.clock.now(), generation };
    if (hasChanged) {
      const { chainId: chain, firstHeight: first_height } = network;
      this.context.logger.info({ chain, first_height, sealed_height: this.access.sealedHeight }, 'connected');
      this.announceRecovery();
    }
    return network;
  }

  private async identitiesInSnapshot(): Promise<ExecutionIdentity[]> {
    const json = await getSnapshot(this.access.caller('urgent')).catch(orNothing('unimplemented'));
    if (!json) return [];
    return readExecutionIdentities(json, this.settings.ingressPort, "the Access node's protocol snapshot");
  }

  private async askNodes(question: Question): Promise<BlockRecord> {
    const { header, priority } = question;
    const { signal } = this.context;
    if (header.height === this.network?.sporkRootHeight) return blockRecord(header, [], { source: 'access' });
    if (question.isAwaited) await this.lookForReturningNodes();

    const candidates = new Candidates(this.roster, () => this.access.executorsOf(header.id, priority));
    const query = new HedgedQuery(question, candidates, this.settings.hedgeDelayMs);
    const entries = await query.run(signal);
    if (entries) return blockRecord(header, entries, { source: 'execution' });

    const isWanted = (): boolean => this.accessSource.health.standing !== 'down';
    const causeWith = (atAccess: string): string =>
      `${this.executionCause(query.failures)}; Access node: ${atAccess}`;
    try {
      const results = await this.accessSource.ask(question, { signal, isWanted });
      return blockRecord(header, results, { source: 'access', cause: causeWith('has no text') });
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      const { kind } = error.kind === 'cancelled' ? (this.accessSource.health.lastError ?? error) : error;
      return blockRecord(header, undefined, { source: 'access', cause: causeWith(CALL_FAILURES[kind]) });
    }
  }

  // Someone is waiting, so an outage is not taken for granted until the next scheduled probe.
  private async lookForReturningNodes(): Promise<void> {
    const isDown = ({ health }: Source): boolean => health.standing === 'down';
    const { all } = this.roster;
    if (!all.every(isDown)) return;
    const probes = [...all, this.accessSource].filter(isDown).map(({ health }) => health.check());
    await within(this.context.clock, this.settings.hedgeDelayMs, Promise.all(probes));
  }

  // Kinds only, with no ids or addresses: one outage gives all its blocks the same short text.
  private executionCause(failures: readonly CallError[]): string {
    const { all } = this.roster;
    if (all.length === 0) return 'no Execution node is configured';
    const skipped = all.flatMap(({ health }) => (health.standing === 'down' && health.lastError) || []);
    const kinds = new Set([...failures, ...skipped].map(({ kind }) => CALL_FAILURES[kind]));
    return `Execution nodes: ${[...kinds].sort().join(', ')}`;
  }
}

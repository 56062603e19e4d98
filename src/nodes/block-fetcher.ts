import { within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { EMULATOR_CHAIN_ID } from '../model/chains.js';
import type { BlockHeader, Id } from '../model/ids.js';
import {
  blockRecord,
  findings,
  hasUnknownUserOutcome,
  placeholderEntry,
  type BlockRecord,
  type Entry,
  type Findings,
} from '../model/records.js';
import type { AccessNode } from './access-node.js';
import type { AccessSource } from './access-source.js';
import type { Attempt, CircuitBreaker } from './circuit-breaker.js';
import type { ExecutionNodeList } from './execution-node-list.js';
import type { ExecutionSource } from './execution-source.js';
import {
  checkModeFor,
  ExtraFailureError,
  type FailuresRequest,
  type NodeRequest,
} from './failures-request.js';
import { HedgedQuery } from './hedge.js';
import type { IndexLag } from './index-lag.js';
import { CALL_FAILURES, CallError, isCallFailure } from './rpc/call-error.js';
import { hasWayAround } from './rpc/results.js';
import { WITNESS_WAIT_MS, witnessBreaker, type ResultsWitness, type Witness } from './witness.js';

interface FetcherParts {
  readonly executionNodes: ExecutionNodeList;
  readonly access: AccessNode;
  /** The Access node's results, as the last source of texts. */
  readonly accessResults: AccessSource;
  /** The same results, as a witness. */
  readonly resultsWitness: ResultsWitness;
  readonly indexLag: IndexLag;
  readonly executionData: Witness | undefined;
}

export interface FetcherSettings {
  readonly hedgeDelayMs: number;
  readonly crossCheck: boolean;
}

/** How long a witness is waited for. Without `maxWaitMs`, its circuit breaker decides. */
interface Wait {
  readonly signal: AbortSignal;
  readonly maxWaitMs: number | undefined;
}

/** A block's failures, or why a node does not name them. */
type Listed = Findings | CallError;

/** Leads from a block to its outcome. `fetch` has the steps in their order. */
export class BlockFetcher {
  private readonly secondNode: CircuitBreaker;

  constructor(
    private readonly parts: FetcherParts,
    private readonly settings: FetcherSettings,
    private readonly context: Context,
  ) {
    this.secondNode = witnessBreaker('a second Execution node', WITNESS_WAIT_MS, context);
  }

  /** Resolves with a placeholder if no node has the answer. */
  async fetch(request: FailuresRequest, signal: AbortSignal): Promise<BlockRecord> {
    const { header, check = checkModeFor(this.settings.crossCheck) } = request;
    const wait = { signal, maxWaitMs: check === 'strict' ? Infinity : undefined };
    const crossChecks = check === 'prompt' || check === 'strict';
    if (request.priority === 'lookup') await this.probeIfAllAreDown();

    // 1. A witness says which transactions failed. An Access node that is the only source is left for step 4.
    const sealedList = check === 'none' ? undefined : await this.askExecutionData(request, wait);
    const results =
      crossChecks && !sealedList && this.usableNodes(request).length > 0
        ? await this.askResults(request, wait, check === 'strict')
        : undefined;
    const witnessed = sealedList ?? (results instanceof CallError ? undefined : results);
    if (witnessed?.length === 0 && check !== 'strict') return fromAccessNode(header, []);

    // 2. An Execution node says why. Where no witness has answered, a second one takes that role.
    const nodeRequest = witnessed ? { ...request, known: witnessed, isWitnessed: true } : request;
    const query = this.queryOf(nodeRequest);
    const entries = await query.run(signal);
    if (entries && crossChecks && !witnessed) return this.confirmBySecondNode(entries, query, request, wait);
    if (entries)
      return blockRecord(header, entries, { source: 'execution', crossChecked: witnessed !== undefined });

    // 3. Execution data overrules an Execution node. The Access node's results may not turn a failure into a success.
    if (!sealedList && query.failures.some((error) => error instanceof ExtraFailureError)) {
      const block = await this.askTwoNodes({ ...nodeRequest, isWitnessed: false, isRetry: true }, wait);
      const cause =
        'an Execution node names a failure that the Access node does not; --execution-data-node can decide';
      return block?.crossChecked ? block : blockRecord(header, undefined, { source: 'access', cause });
    }

    // 4. The Access node may have the texts itself.
    const fallback = await this.askAccessNode(nodeRequest, results, signal);
    const cause = `${executionCause(this.nodesFor(request), query.failures)}; Access node: ${accessCause(fallback)}`;
    return fromAccessNode(header, fallback instanceof CallError ? sealedList : fallback, cause);
  }

  /**
   * Asks only which transactions failed: the execution data, else the Access node's list, else two Execution nodes,
   * else the Access node about each transaction. The block may lack texts, and is unchecked if the two nodes
   * disagree. Resolves with the error if none says.
   */
  witness(header: BlockHeader, wait: Wait): Promise<BlockRecord | CallError> {
    const request = { header, isSealed: true, known: [], priority: 'background', isRetry: true } as const;
    return this.parts.indexLag.waitFor({ ...request, isRetry: false }, wait.signal, async () => {
      const list =
        (await this.askExecutionData(request, wait)) ?? (await this.askResults(request, wait, false));
      const byTwoNodes = list instanceof CallError && (await this.askTwoNodes(request, wait));
      if (byTwoNodes) return byTwoNodes;
      const listed = await this.orOneByOne(list, request, wait);
      if (listed instanceof CallError) return listed;
      const entries = listed.map(({ transactionId, index }) => placeholderEntry(transactionId, index));
      return fromAccessNode(
        header,
        findings(entries, listed.unknownOutcomes),
        'a witness names a failure that an Execution node left out',
      );
    });
  }

  /** A call for each transaction costs more than a second Execution node, so it is made only if `isThorough`. */
  private async askResults(request: FailuresRequest, wait: Wait, isThorough: boolean): Promise<Listed> {
    const { indexLag, resultsWitness } = this.parts;
    const list = await indexLag.ask(request, () => resultsWitness.ask(request, wait.signal, wait.maxWaitMs));
    return isThorough ? this.orOneByOne(list, request, wait) : list;
  }

  private async orOneByOne(list: Listed, request: FailuresRequest, { signal }: Wait): Promise<Listed> {
    // A check can wait until an outage is over.
    if (!(list instanceof CallError) || !hasWayAround(list) || list.kind === 'unreachable') return list;
    // As a witness, the node is asked for no text.
    return this.parts.resultsWitness.askOneByOne({ ...request, known: [] }, list, signal);
  }

  private async askExecutionData(request: FailuresRequest, wait: Wait): Promise<Entry[] | undefined> {
    const { access, executionData } = this.parts;
    // The emulator's data leaves out scheduled transactions, so it would hide their failures.
    if (!executionData || !request.isSealed || access.chainId === EMULATOR_CHAIN_ID) return undefined;
    const entries = await executionData.ask(request, wait.signal, wait.maxWaitMs);
    return entries instanceof CallError ? undefined : entries;
  }

  private async askTwoNodes(request: NodeRequest, wait: Wait): Promise<BlockRecord | undefined> {
    if (this.usableNodes(request).length < 2) return undefined;
    const query = this.queryOf(request);
    const entries = await query.run(wait.signal);
    return entries && this.confirmBySecondNode(entries, query, request, wait);
  }

  /** Asks further nodes until one names the same failures. A list with more of them replaces the first. */
  private async confirmBySecondNode(
    first: Findings,
    firstQuery: HedgedQuery,
    request: NodeRequest,
    { signal, maxWaitMs }: Wait,
  ): Promise<BlockRecord> {
    let entries = first;
    let left = this.usableNodes(request).filter(({ client }) => !firstQuery.asked.has(client.address));
    const confirm: Attempt<boolean> = async (options) => {
      for (;;) {
        const query = this.queryOf({ ...request, known: entries }, left);
        const next = await query.run(options.signal);
        if (options.signal.aborted) throw new CallError('cancelled');
        if (!next || next.length === entries.length) return next !== undefined;
        entries = next;
        left = left.filter(({ client }) => !query.asked.has(client.address));
      }
    };
    const crossChecked = left.length > 0 && (await this.secondNode.run(confirm, signal, maxWaitMs)) === true;
    return blockRecord(request.header, entries, { source: 'execution', crossChecked });
  }

  /** `asWitness` is what the node has already said about this block, which is not asked for again. */
  private async askAccessNode(
    request: NodeRequest,
    asWitness: Listed | undefined,
    signal: AbortSignal,
  ): Promise<Listed> {
    const { accessResults: source, indexLag } = this.parts;
    const isRefused = isCallFailure(asWitness, 'not_found', 'not_indexed', 'failed', 'oversized');
    const listError = isRefused ? asWitness : undefined;
    if (listError && !hasWayAround(listError)) return listError;
    return indexLag.ask(request, async () => {
      try {
        const entries = Array.isArray(asWitness)
          ? asWitness
          : await source.resultsOf({ ...request, listError }, signal);
        return await source.withOwnTexts(entries, request, signal);
      } catch (error) {
        if (!isCallFailure(error)) throw error;
        return error.kind === 'cancelled' ? (source.health.lastError ?? error) : error;
      }
    });
  }

  /** A caller is waiting, so it gets a fresh look at an outage that the next scheduled probe might end. */
  private async probeIfAllAreDown(): Promise<void> {
    const { all } = this.parts.executionNodes;
    if (all.some(({ health }) => health.isUsable)) return;
    const probes = [...all, this.parts.accessResults].flatMap(({ health }) =>
      health.isUsable ? [] : health.check(),
    );
    await within(this.context.clock, this.settings.hedgeDelayMs, Promise.all(probes));
  }

  private queryOf(request: NodeRequest, only = request.nodeIds && this.nodesFor(request)): HedgedQuery {
    const { access, executionNodes } = this.parts;
    const nodes = only ? { listed: only, others: [] } : executionNodes;
    const findExecutors = (): Promise<Id[]> => access.executorsOf(request.header.id, request.priority);
    return new HedgedQuery(request, nodes, findExecutors, this.settings.hedgeDelayMs);
  }

  private nodesFor({ nodeIds }: FailuresRequest): ExecutionSource[] {
    const { all } = this.parts.executionNodes;
    return nodeIds?.flatMap((wanted) => all.filter(({ id }) => id === wanted)) ?? all;
  }

  private usableNodes(request: FailuresRequest): ExecutionSource[] {
    return this.nodesFor(request).filter(({ health }) => health.isUsable);
  }
}

/** Execution data and the Access node's results account for every transaction, so their list counts as checked. */
export function fromAccessNode(
  header: BlockHeader,
  entries: Findings | undefined,
  cause?: string,
): BlockRecord {
  const crossChecked = entries !== undefined && !hasUnknownUserOutcome(entries);
  return blockRecord(header, entries, { source: 'access', crossChecked, cause });
}

function accessCause(answer: Listed): string {
  if (!(answer instanceof CallError))
    return hasUnknownUserOutcome(answer) ? CALL_FAILURES.ambiguous : 'has no text';
  // The node passes their UNAVAILABLE on, and only its words tell that from its own.
  const isPassedOn = answer.kind === 'unreachable' && /execution node/i.test(answer.message);
  return isPassedOn ? 'cannot reach its Execution nodes' : CALL_FAILURES[answer.kind];
}

/** Names no id or address, so that one outage gives all its blocks the same short text. */
function executionCause(nodes: readonly ExecutionSource[], failures: readonly CallError[]): string {
  if (nodes.length === 0) return 'no Execution node is configured';
  const skipped = nodes.flatMap(({ health }) => (!health.isUsable && health.lastError) || []);
  const kinds = new Set([...failures, ...skipped].map(({ kind }) => CALL_FAILURES[kind]));
  return `Execution nodes: ${[...kinds].sort().join(', ')}`;
}

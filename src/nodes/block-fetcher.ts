import { within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { EMULATOR_CHAIN_ID } from '../model/chains.js';
import type { BlockHeader, Id } from '../model/ids.js';
import { blockRecord, placeholderEntry, type BlockRecord, type Entry } from '../model/records.js';
import type { AccessNode } from './access-node.js';
import type { AccessSource } from './access-source.js';
import { Candidates } from './candidates.js';
import { CircuitBreaker, type Attempt } from './circuit-breaker.js';
import type { ExecutionNodeList } from './execution-node-list.js';
import type { ExecutionSource } from './execution-source.js';
import { ExtraFailureError, type FailuresRequest } from './failures-request.js';
import { HedgedQuery } from './hedge.js';
import { CALL_FAILURES, CallError, isCallFailure } from './rpc/call-error.js';
import type { Source } from './source.js';
import { WITNESS_WAIT_MS, type Witness } from './witness.js';

export interface FetcherParts {
  readonly roster: ExecutionNodeList;
  readonly access: AccessNode;
  /** The Access node as the last source of texts. */
  readonly accessResults: AccessSource;
  /** The same results, as a witness. */
  readonly resultsWitness: Witness;
  readonly executionData: Witness | undefined;
}

export interface FetcherSettings {
  readonly hedgeDelayMs: number;
  readonly crossCheck: boolean;
}

type Nodes = Pick<ExecutionNodeList, 'listed' | 'others'>;

const isUsable = ({ health }: Source): boolean => health.standing !== 'down';

/** Asks about one block: a witness, which transactions failed; Execution nodes, why; and last the Access node. */
export class BlockFetcher {
  private readonly secondNode: CircuitBreaker;

  constructor(
    private readonly parts: FetcherParts,
    private readonly settings: FetcherSettings,
    private readonly context: Context,
  ) {
    this.secondNode = new CircuitBreaker('a second Execution node', WITNESS_WAIT_MS, context);
  }

  /** A placeholder if no node has the answer. */
  async fetch(asked: FailuresRequest, signal: AbortSignal): Promise<BlockRecord> {
    const { header, isUnaided } = asked;
    if (asked.priority === 'lookup') await this.lookForReturningNodes();
    const nodes = this.nodesFor(asked);
    const crossChecks = !isUnaided && (asked.crossCheck ?? this.settings.crossCheck);

    const sealedList = isUnaided ? undefined : await this.askExecutionData(asked, signal);
    // An Access node that is the only source is asked once, as that.
    const results =
      crossChecks && !sealedList && allOf(nodes).some(isUsable)
        ? await this.parts.resultsWitness.ask(asked, signal)
        : undefined;
    const witnessed = sealedList ?? (results instanceof CallError ? undefined : results);
    if (witnessed?.length === 0 && !asked.needsExecutionNode) return fromAccessNode(header, []);
    const question = witnessed ? { ...asked, known: witnessed, isKnownWhole: true } : asked;

    const query = this.queryOf(question, nodes);
    const entries = await query.run(signal);
    if (entries && crossChecks && !witnessed) return this.withSecondNode(entries, query, question, signal);
    if (entries)
      return blockRecord(header, entries, { source: 'execution', crossChecked: witnessed !== undefined });

    // The seal can overrule an Execution node. The Access node alone may not turn its failure into a success.
    if (!sealedList && query.failures.some((error) => error instanceof ExtraFailureError)) {
      const block = await this.askTwoNodes({ ...question, isKnownWhole: false, isRetry: true }, signal);
      const cause =
        'an Execution node names a failure that the Access node does not; --execution-data-node can decide';
      return block?.crossChecked ? block : blockRecord(header, undefined, { source: 'access', cause });
    }
    const fallback = await this.askAccessNode(question, results, signal);
    const hasFailed = fallback instanceof CallError;
    const atAccess = hasFailed ? CALL_FAILURES[fallback.kind] : 'has no text';
    const cause = `${executionCause(allOf(nodes), query.failures)}; Access node: ${atAccess}`;
    return fromAccessNode(header, hasFailed ? sealedList : fallback, cause);
  }

  /**
   * Which transactions failed, by execution data, the Access node's results, or else two Execution nodes; or why
   * none of those says. The block may lack texts. It is unchecked if the Execution nodes do not agree.
   */
  async witness(question: FailuresRequest, signal: AbortSignal): Promise<BlockRecord | CallError> {
    const listed =
      (await this.askExecutionData(question, signal)) ??
      (await this.parts.resultsWitness.ask(question, signal));
    if (listed instanceof CallError) return (await this.askTwoNodes(question, signal)) ?? listed;
    const entries = listed.map(({ transactionId, index }) => placeholderEntry(transactionId, index));
    return fromAccessNode(
      question.header,
      entries,
      'a witness names a failure that an Execution node left out',
    );
  }

  private async askExecutionData(
    question: FailuresRequest,
    signal: AbortSignal,
  ): Promise<Entry[] | undefined> {
    const { access, executionData } = this.parts;
    // The emulator's data leaves out scheduled transactions, so it would pass off their failures as none.
    if (!executionData || !question.isSealed || access.chainId === EMULATOR_CHAIN_ID) return undefined;
    const entries = await executionData.ask(question, signal);
    return entries instanceof CallError ? undefined : entries;
  }

  private async askTwoNodes(
    question: FailuresRequest,
    signal: AbortSignal,
  ): Promise<BlockRecord | undefined> {
    const nodes = this.nodesFor(question);
    if (allOf(nodes).filter(isUsable).length < 2) return undefined;
    const query = this.queryOf(question, nodes);
    const entries = await query.run(signal);
    return entries && this.withSecondNode(entries, query, question, signal);
  }

  /** Asks further nodes until one names the same failures. A list with more of them takes the place of the first. */
  private async withSecondNode(
    first: Entry[],
    firstQuery: HedgedQuery,
    question: FailuresRequest,
    signal: AbortSignal,
  ): Promise<BlockRecord> {
    let entries = first;
    let left = unheard(allOf(this.nodesFor(question)).filter(isUsable), firstQuery);
    const isConfirmed: Attempt<boolean> = async (options) => {
      for (;;) {
        const query = this.queryOf({ ...question, known: entries }, { listed: left, others: [] });
        const next = await query.run(options.signal);
        if (options.signal.aborted) throw new CallError('cancelled');
        if (!next || next.length === entries.length) return next !== undefined;
        [entries, left] = [next, unheard(left, query)];
      }
    };
    const crossChecked =
      left.length > 0 &&
      (await this.secondNode.run(isConfirmed, signal, question.witnessPatienceMs)) === true;
    return blockRecord(question.header, entries, { source: 'execution', crossChecked });
  }

  private queryOf(question: FailuresRequest, nodes: Nodes): HedgedQuery {
    const findExecutors = (): Promise<Id[]> =>
      this.parts.access.executorsOf(question.header.id, question.priority);
    return new HedgedQuery(question, new Candidates(nodes, findExecutors), this.settings.hedgeDelayMs);
  }

  private nodesFor({ nodeIds }: FailuresRequest): Nodes {
    const { roster } = this.parts;
    if (!nodeIds) return roster;
    return { listed: nodeIds.flatMap((wanted) => roster.all.filter(({ id }) => id === wanted)), others: [] };
  }

  /** What it has `said` about this block as a witness is not asked for again. */
  private async askAccessNode(
    question: FailuresRequest,
    said: Entry[] | CallError | undefined,
    signal: AbortSignal,
  ): Promise<Entry[] | CallError> {
    const source = this.parts.accessResults;
    if (isCallFailure(said, 'not_found', 'failed', 'oversized')) return said;
    try {
      const entries = Array.isArray(said) ? said : await source.resultsOf(question, signal);
      return await source.withOwnTexts(entries, question, signal);
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      return error.kind === 'cancelled' ? (source.health.lastError ?? error) : error;
    }
  }

  // Someone is waiting, so an outage is not taken for granted until the next scheduled probe.
  private async lookForReturningNodes(): Promise<void> {
    const { all } = this.parts.roster;
    if (all.some(isUsable)) return;
    const probes = [...all, this.parts.accessResults]
      .filter((node) => !isUsable(node))
      .map(({ health }) => health.check());
    await within(this.context.clock, this.settings.hedgeDelayMs, Promise.all(probes));
  }
}

function allOf({ listed, others }: Nodes): ExecutionSource[] {
  return [...listed, ...others];
}

/** Two ids with one address are one node, and so one witness. */
function unheard(nodes: readonly ExecutionSource[], { heard }: HedgedQuery): ExecutionSource[] {
  const addresses = new Set([...heard].map(({ upstream }) => upstream.address));
  return nodes.filter(({ upstream }) => !addresses.has(upstream.address));
}

/** Execution data and the Access node's results account for every transaction, so their list counts as checked. */
function fromAccessNode(
  header: BlockHeader,
  entries: readonly Entry[] | undefined,
  cause?: string,
): BlockRecord {
  return blockRecord(header, entries, { source: 'access', crossChecked: entries !== undefined, cause });
}

// Kinds only, with no ids or addresses: one outage gives all its blocks the same short text.
function executionCause(nodes: readonly ExecutionSource[], failures: readonly CallError[]): string {
  if (nodes.length === 0) return 'no Execution node is configured';
  const skipped = nodes.flatMap(({ health }) => (health.standing === 'down' && health.lastError) || []);
  const kinds = new Set([...failures, ...skipped].map(({ kind }) => CALL_FAILURES[kind]));
  return `Execution nodes: ${[...kinds].sort().join(', ')}`;
}

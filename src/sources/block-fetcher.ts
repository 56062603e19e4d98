import { within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { CALL_FAILURES, CallError, isCallFailure } from '../flow/call-error.js';
import { EMULATOR_CHAIN_ID } from '../flow/chains.js';
import { blockRecord, type BlockRecord, type Entry } from '../store/records.js';
import type { AccessNode } from './access-node.js';
import type { AccessSource } from './access-source.js';
import { Candidates } from './candidates.js';
import type { ExecutionDataSource } from './execution-data-source.js';
import type { ExecutionSource } from './execution-source.js';
import { HedgedQuery } from './hedge.js';
import { ExtraFailureError, type Question } from './question.js';
import type { Roster } from './roster.js';
import type { Source } from './source.js';

export interface FetcherParts {
  readonly roster: Roster;
  readonly access: AccessNode;
  readonly accessResults: AccessSource;
  readonly executionData: ExecutionDataSource | undefined;
}

export interface FetcherSettings {
  readonly hedgeDelayMs: number;
  readonly crossCheck: boolean;
}

/** Asks about one block: who failed, where that can be known first; then why; then the Access node. */
export class BlockFetcher {
  constructor(
    private readonly parts: FetcherParts,
    private readonly settings: FetcherSettings,
    private readonly context: Context,
  ) {}

  /** A placeholder if no node has the answer. */
  async fetch(asked: Question, signal: AbortSignal): Promise<BlockRecord> {
    const { header, priority } = asked;
    if (priority === 'lookup') await this.lookForReturningNodes();

    const sealedList = asked.isUnaided ? undefined : await this.executionData?.failuresOf(asked, signal);
    if (sealedList?.length === 0) return blockRecord(header, [], { source: 'access', crossChecked: true });
    const earlyResults =
      (this.settings.crossCheck || asked.crossCheck) && !sealedList && !asked.isUnaided
        ? await this.askAccessNode(asked, signal)
        : undefined;
    const witness = sealedList ?? (earlyResults instanceof CallError ? undefined : earlyResults);
    const question = witness ? Object.assign({}, asked, { known: witness, isKnownWhole: true }) : asked;

    const nodes = this.nodesFor(question);
    const candidates = new Candidates(nodes, () => this.parts.access.executorsOf(header.id, priority));
    const query = new HedgedQuery(question, candidates, this.settings.hedgeDelayMs);
    const entries = await query.run(signal);
    if (entries)
      return blockRecord(header, entries, { source: 'execution', crossChecked: witness !== undefined });

    // The seal can overrule an Execution node. The Access node alone may not turn its failure into a success.
    if (!sealedList && query.failures.some((error) => error instanceof ExtraFailureError)) {
      const cause =
        'an Execution node names a failure that the Access node does not; --execution-data-node can decide';
      return blockRecord(header, undefined, { source: 'access', cause });
    }
    const results = earlyResults ?? (await this.askAccessNode(question, signal));
    const hasFailed = results instanceof CallError;
    const atAccess = hasFailed ? CALL_FAILURES[results.kind] : 'has no text';
    return blockRecord(header, hasFailed ? sealedList : results, {
      source: 'access',
      crossChecked: sealedList !== undefined,
      cause: `${executionCause([...nodes.listed, ...nodes.others], query.failures)}; Access node: ${atAccess}`,
    });
  }

  /** Which transactions failed, by execution data or else the Access node's results; or why neither says. */
  async witness(question: Question, signal: AbortSignal): Promise<Entry[] | CallError> {
    return (await this.executionData?.failuresOf(question, signal)) ?? this.askAccessNode(question, signal);
  }

  // The emulator's data leaves out scheduled transactions, so it would pass off their failures as none.
  private get executionData(): ExecutionDataSource | undefined {
    return this.parts.access.chainId === EMULATOR_CHAIN_ID ? undefined : this.parts.executionData;
  }

  private nodesFor({ nodeIds }: Question): Pick<Roster, 'listed' | 'others'> {
    const { roster } = this.parts;
    if (!nodeIds) return roster;
    return { listed: nodeIds.flatMap((wanted) => roster.all.filter(({ id }) => id === wanted)), others: [] };
  }

  private async askAccessNode(question: Question, signal: AbortSignal): Promise<Entry[] | CallError> {
    const source = this.parts.accessResults;
    try {
      return await source.resultsOf(question, signal);
    } catch (error) {
      if (!isCallFailure(error)) throw error;
      return error.kind === 'cancelled' ? (source.health.lastError ?? error) : error;
    }
  }

  // Someone is waiting, so an outage is not taken for granted until the next scheduled probe.
  private async lookForReturningNodes(): Promise<void> {
    const isDown = ({ health }: Source): boolean => health.standing === 'down';
    const { all } = this.parts.roster;
    if (!all.every(isDown)) return;
    const probes = [...all, this.parts.accessResults].filter(isDown).map(({ health }) => health.check());
    await within(this.context.clock, this.settings.hedgeDelayMs, Promise.all(probes));
  }
}

// Kinds only, with no ids or addresses: one outage gives all its blocks the same short text.
function executionCause(nodes: readonly ExecutionSource[], failures: readonly CallError[]): string {
  if (nodes.length === 0) return 'no Execution node is configured';
  const skipped = nodes.flatMap(({ health }) => (health.standing === 'down' && health.lastError) || []);
  const kinds = new Set([...failures, ...skipped].map(({ kind }) => CALL_FAILURES[kind]));
  return `Execution nodes: ${[...kinds].sort().join(', ')}`;
}

import type { Id } from '../model/ids.js';
import type { ExecutionNodeList } from './execution-node-list.js';
import type { ExecutionSource } from './execution-source.js';

const isInGoodStanding = ({ health }: ExecutionSource): boolean =>
  health.state === 'up' || health.takeTrial();

/** The nodes not yet asked about one block. Each choice goes by their state at that moment. */
export class Candidates {
  private readonly taken = new Set<ExecutionSource>();
  private executors: Promise<readonly Id[]> | undefined;

  constructor(
    private readonly executionNodes: Pick<ExecutionNodeList, 'listed' | 'others'>,
    /** The nodes with a receipt for the block. Never fails. */
    private readonly findExecutors: () => Promise<readonly Id[]>,
  ) {}

  async next(): Promise<ExecutionSource | undefined> {
    const { listed } = this.executionNodes;
    const first = this.take(listed, isInGoodStanding);
    if (first) return first;
    const others = await this.orderedOthers();
    return (
      this.take(others, isInGoodStanding) ??
      this.take([...listed, ...others], ({ health }) => health.state !== 'down')
    );
  }

  /** For a node that was chosen but never called. */
  putBack(source: ExecutionSource): void {
    this.taken.delete(source);
  }

  private take(
    sources: readonly ExecutionSource[],
    isFit: (source: ExecutionSource) => boolean,
  ): ExecutionSource | undefined {
    const source = sources.find((candidate) => !this.taken.has(candidate) && isFit(candidate));
    if (source) this.taken.add(source);
    return source;
  }

  // Receipts cost a call, so they are fetched only after a first choice has failed, and only to choose.
  private async orderedOthers(): Promise<readonly ExecutionSource[]> {
    const { listed, others } = this.executionNodes;
    const isFirstChoice = listed.length === 0 && this.taken.size === 0;
    const choices = others.filter((source) => !this.taken.has(source) && source.health.state === 'up');
    if (isFirstChoice || choices.length < 2) return others;
    const executors = await (this.executors ??= this.findExecutors());
    return others.toSorted((a, b) => Number(executors.includes(b.id)) - Number(executors.includes(a.id)));
  }
}

import { withChildController } from '../base/abort.js';
import type { Id } from '../model/ids.js';
import type { Findings } from '../model/records.js';
import type { NodeOrder } from './execution-node-list.js';
import type { ExecutionSource } from './execution-source.js';
import type { NodeRequest } from './failures-request.js';
import { isCallFailure, type CallError } from './rpc/call-error.js';

const keepsItsPlace = ({ health }: ExecutionSource): boolean => health.state === 'up' || health.takeTrial();

/**
 * Asks Execution nodes about one block, one after another, until a reply is valid. When a node is slow, a
 * second loop goes on down the list beside it. The first answer wins, and the other call is cancelled.
 */
export class HedgedQuery {
  /** Why each node that was asked gave no answer. */
  readonly failures: CallError[] = [];
  /** The addresses that have answered or failed. Two ids with one address are one node, and so one witness. */
  readonly asked = new Set<string>();
  private readonly taken = new Set<ExecutionSource>();
  private readonly slowNodes = new Set<ExecutionSource>();
  private executors: Promise<readonly Id[]> | undefined;

  constructor(
    private readonly request: NodeRequest,
    private readonly nodes: NodeOrder,
    /** Resolves with the nodes that have a receipt for the block. Never fails. */
    private readonly findExecutors: () => Promise<readonly Id[]>,
    private readonly hedgeDelayMs: number,
  ) {}

  /** Call it once. Resolves with undefined if no node has the answer. */
  run(signal: AbortSignal): Promise<Findings | undefined> {
    return withChildController(signal, async (controller) => {
      let onSlow!: () => void;
      const slow = new Promise<'slow'>((resolve) => (onSlow = () => resolve('slow')));
      const first = this.askInOrder(controller.signal, onSlow);
      const early = await Promise.race([first, slow]);
      if (early !== 'slow') return early;
      const hedge = this.askInOrder(controller.signal, onSlow);
      try {
        const entries = (await Promise.race([first, hedge])) ?? (await first) ?? (await hedge);
        if (entries) for (const node of this.slowNodes) node.health.lostHedge(this.request.isRetry);
        return entries;
      } finally {
        controller.abort();
      }
    });
  }

  private async askInOrder(signal: AbortSignal, onSlow: () => void): Promise<Findings | undefined> {
    while (!signal.aborted) {
      const node = await this.nextNode();
      if (!node || signal.aborted) break;
      const { state } = node.health;
      // A call that is still queued when its node's health drops goes to a better node instead.
      const isWanted = (): boolean => node.health.state === state || node.health.state === 'up';
      const action = (): void => {
        this.slowNodes.add(node);
        onSlow();
      };
      try {
        const options = { signal, isWanted, onSlow: { afterMs: this.hedgeDelayMs, action } };
        const entries = await node.ask(this.request, options);
        this.asked.add(node.client.address);
        return entries;
      } catch (error) {
        if (!isCallFailure(error)) throw error;
        if (error.kind !== 'cancelled') this.asked.add(node.client.address);
        if (error.kind === 'cancelled' && !isWanted()) this.taken.delete(node);
        else this.failures.push(error);
      } finally {
        this.slowNodes.delete(node);
      }
    }
    return undefined;
  }

  /** Chooses by each node's health at this moment. Degraded nodes come last. */
  private async nextNode(): Promise<ExecutionSource | undefined> {
    const { listed } = this.nodes;
    const first = this.take(listed, keepsItsPlace);
    if (first) return first;
    const others = await this.othersByReceipt();
    return (
      this.take(others, keepsItsPlace) ?? this.take([...listed, ...others], ({ health }) => health.isUsable)
    );
  }

  private take(
    nodes: readonly ExecutionSource[],
    isFit: (node: ExecutionSource) => boolean,
  ): ExecutionSource | undefined {
    const node = nodes.find((candidate) => !this.taken.has(candidate) && isFit(candidate));
    if (node) this.taken.add(node);
    return node;
  }

  /** Receipts cost a call, so they are fetched only after a first choice has failed, and only if there is a choice. */
  private async othersByReceipt(): Promise<readonly ExecutionSource[]> {
    const { listed, others } = this.nodes;
    const isFirstChoice = listed.length === 0 && this.taken.size === 0;
    const choices = others.filter((node) => !this.taken.has(node) && node.health.state === 'up');
    if (isFirstChoice || choices.length < 2) return others;
    const executors = await (this.executors ??= this.findExecutors());
    return others.toSorted((a, b) => Number(executors.includes(b.id)) - Number(executors.includes(a.id)));
  }
}

import { EventEmitter } from 'node:events';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseHeight, ZERO_ID, type BlockRef, type Id } from '../../model/ids.js';
import { deriveId, Random } from '../random.js';
import { buildContent, ROOT_CONTENT, type BlockContent, type SimBlock } from './block.js';
import { generateSpec, type BlockSpec } from './specs.js';

export interface ChainOptions {
  readonly seed?: number;
  readonly chainId?: string;
  /** The height of the spork's root block, which has no transactions. */
  readonly rootHeight?: number;
  /** How many sealed blocks to generate after the root. */
  readonly blocks?: number;
  /** The share of generated blocks that hold failures, from 0 to 1. */
  readonly failureRate?: number;
  /** The root block's time. With it, no timestamp depends on the clock. */
  readonly startTime?: Date | number;
}

export interface SimSpork {
  readonly id: Id;
  readonly rootHeight: number;
  /** Infinity while the spork is live. */
  readonly endHeight: number;
}

export const DEFAULT_BLOCKS = 20;
const BLOCK_INTERVAL_MS = 800;

/** What happened on the network, across sporks. Each node shows a part of it. */
export class SimChain {
  readonly seed: number;
  readonly chainId: string;
  sporkId: Id;
  /** The root height of the current spork. */
  rootHeight: number;
  sealedHeight: number;
  /** False keeps generated failures to users' transactions. */
  hasSystemFailures = true;
  /** Emits `progress` whenever a block is finalized or sealed. */
  readonly events = new EventEmitter().setMaxListeners(0);
  readonly #failureRate: number;
  readonly #firstHeight: number;
  readonly #startMs: number;
  /** Blocks above this height take their time from the clock. */
  readonly #lastPacedHeight: number;

  readonly #blocks: SimBlock[] = [];
  readonly #byId = new Map<Id, SimBlock>();
  readonly #byCollectionId = new Map<Id, SimBlock>();
  /** One map for each spork, by the spork's id. */
  readonly #byUserTransactionId = new Map<Id, Map<Id, SimBlock>>();
  readonly #systemTransactionIds = new Set<Id>();
  readonly #unexecutedHeights = new Set<number>();
  #rollbacks = 0;

  /** `blocksToCome` more blocks are dated in the past, like the generated ones. */
  constructor(
    {
      seed = 1,
      chainId = 'flow-localnet',
      rootHeight = 1000,
      blocks = DEFAULT_BLOCKS,
      failureRate = 0.4,
      startTime,
    }: ChainOptions = {},
    blocksToCome = 0,
  ) {
    if (!(failureRate >= 0 && failureRate <= 1)) {
      throw invalidArgument(`failureRate must be from 0 to 1, but is ${quote(failureRate)}`);
    }
    const count = parseHeight(blocks, 'blocks');
    this.seed = seed;
    this.chainId = chainId;
    this.#failureRate = failureRate;
    this.#firstHeight = this.rootHeight = this.sealedHeight = parseHeight(rootHeight, 'rootHeight');
    this.sporkId = deriveId(seed, 'spork', rootHeight);
    this.#startMs = Number(startTime ?? Date.now() - (count + blocksToCome) * BLOCK_INTERVAL_MS);
    this.#lastPacedHeight = startTime === undefined ? this.#firstHeight + count + blocksToCome : Infinity;
    this.#push(ROOT_CONTENT);
    this.sealMany(count);
  }

  get finalizedHeight(): number {
    return this.#firstHeight + this.#blocks.length - 1;
  }

  get liveSpork(): SimSpork {
    return { id: this.sporkId, rootHeight: this.rootHeight, endHeight: Infinity };
  }

  block(ref: BlockRef): SimBlock | undefined {
    return typeof ref === 'number' ? this.#blocks[ref - this.#firstHeight] : this.#byId.get(ref);
  }

  /** In ascending order, with root blocks, earlier sporks and unsealed blocks. */
  blocks(): SimBlock[] {
    return [...this.#blocks];
  }

  blockOfCollection(id: Id): SimBlock | undefined {
    return this.#byCollectionId.get(id);
  }

  /** The first block with this user transaction: an Access node maps an id to one block only. */
  blockOfTransaction(id: Id, sporkId?: Id): SimBlock | undefined {
    if (sporkId !== undefined) return this.#byUserTransactionId.get(sporkId)?.get(id);
    return [...this.#byUserTransactionId.values()].find((blocks) => blocks.has(id))?.get(id);
  }

  isSystemTransaction(id: Id): boolean {
    return this.#systemTransactionIds.has(id);
  }

  isExecuted(block: SimBlock): boolean {
    return !this.#unexecutedHeights.has(block.height);
  }

  /** Adds a block that is finalized but not sealed. Without a spec it comes from the seed and its height. */
  append(spec?: BlockSpec, { executed = true }: { executed?: boolean } = {}): SimBlock {
    const random = new Random(this.seed, 'content', this.finalizedHeight + 1);
    const given = spec ?? generateSpec(random, this.#failureRate);
    const isKeptWhole = spec !== undefined || this.hasSystemFailures;
    const content = buildContent(isKeptWhole ? given : { transactions: given.transactions }, random);
    const block = this.#push(content, spec?.timestamp);
    if (!executed) this.#unexecutedHeights.add(block.height);
    this.events.emit('progress');
    return block;
  }

  /** Executes and seals every appended block. */
  sealPending(): void {
    this.#unexecutedHeights.clear();
    this.sealedHeight = this.finalizedHeight;
    this.events.emit('progress');
  }

  /** Adds a sealed block, which seals those before it too. */
  seal(spec?: BlockSpec): SimBlock {
    const block = this.append(spec);
    this.sealPending();
    return block;
  }

  sealMany(count: number): SimBlock[] {
    return Array.from({ length: count }, () => this.seal());
  }

  /** Ends the spork at the head, and returns the sealed root block of the next. */
  startSpork(): SimBlock {
    this.rootHeight = this.finalizedHeight + 1;
    this.sporkId = deriveId(this.seed, 'spork', this.rootHeight);
    const root = this.#push(ROOT_CONTENT);
    this.sealPending();
    return root;
  }

  /** Drops the blocks above `height`, and later ones get other ids. Below the root, the root is replaced too. */
  rollBack(height: number): void {
    this.#rollbacks++;
    for (const block of this.#blocks.splice(Math.max(0, height + 1 - this.#firstHeight))) {
      this.#byId.delete(block.id);
      for (const { id } of block.collections) this.#byCollectionId.delete(id);
      const byTransaction = this.#byUserTransactionId.get(block.sporkId);
      for (const { id } of block.transactions) if (byTransaction?.get(id) === block) byTransaction.delete(id);
    }
    if (this.#blocks.length === 0) this.#push(ROOT_CONTENT);
    this.sealPending();
  }

  #push(content: BlockContent, timestamp?: Date): SimBlock {
    const parent = this.#blocks.at(-1);
    const height = this.finalizedHeight + 1;
    const block: SimBlock = {
      id: deriveId(this.seed, this.#rollbacks ? `block of fork ${this.#rollbacks}` : 'block', height),
      height,
      timestamp: timestamp ?? this.#timeAfter(parent),
      parentId: parent?.id ?? ZERO_ID,
      sporkId: this.sporkId,
      ...content,
    };
    this.#blocks.push(block);
    this.#byId.set(block.id, block);
    for (const { id } of block.collections) this.#byCollectionId.set(id, block);
    const byTransaction = this.#byUserTransactionId.get(this.sporkId) ?? new Map<Id, SimBlock>();
    this.#byUserTransactionId.set(this.sporkId, byTransaction);
    for (const { id, collectionId } of block.transactions) {
      if (collectionId === undefined) this.#systemTransactionIds.add(id);
      else if (!byTransaction.has(id)) byTransaction.set(id, block);
    }
    return block;
  }

  #timeAfter(parent: SimBlock | undefined): Date {
    if (!parent) return new Date(this.#startMs);
    const parentMs = parent.timestamp.getTime();
    const isPaced = parent.height < this.#lastPacedHeight;
    return new Date(isPaced ? parentMs + BLOCK_INTERVAL_MS : Math.max(parentMs + 1, Date.now()));
  }
}

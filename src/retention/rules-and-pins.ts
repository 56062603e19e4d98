import pLimit from 'p-limit';
import { invalidArgument, TxErrorsError } from '../base/errors.js';
import { isObject } from '../base/json.js';
import { quote } from '../base/text.js';
import type { BlockHeader, BlockRef } from '../model/ids.js';
import type { BlockRecord } from '../model/records.js';
import type { KeepRuleBody, PinBody, RetentionControls } from '../model/schema/retention.js';
import { describeHeld, pruned } from '../read/lookup/errors.js';
import type { Lookups } from '../read/lookup/lookup.js';
import type { MetadataEntry } from '../store/commands.js';
import { isAmongRemoved } from '../store/coverage.js';
import { currentProtection, type RetentionParts } from './parts.js';
import { ruleEntry, PIN_PREFIX, type Protection } from './protection.js';
import { removeStep } from './removal.js';
import { MAX_RULES, parseRule, type KeepRule } from './rules.js';

export interface RulesAndPinsParts extends RetentionParts {
  readonly lookup: Lookups;
  /** Throws for a rule that this instance could never evaluate. */
  readonly checkRule: (rule: KeepRule) => void;
}

/**
 * Changes rules and pins, and deletes blocks, one request at a time. Rules and pins are metadata of the store, so each
 * binds every process from its commit on.
 */
export class RulesAndPins implements RetentionControls {
  private readonly exclusively = pLimit(1);

  constructor(private readonly parts: RulesAndPinsParts) {}

  async rules(): Promise<KeepRuleBody[]> {
    const { rules } = await currentProtection(this.parts);
    return rules.map(({ body }) => body).sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  async rule(name: string): Promise<KeepRuleBody> {
    const body = (await this.rules()).find((candidate) => candidate.name === name);
    if (body) return body;
    throw new TxErrorsError('unknown_rule', `there is no rule ${quote(name)}; /admin/keep_rules lists them`);
  }

  putRule(name: string, definition: unknown): Promise<KeepRuleBody> {
    return this.exclusively(async () => {
      // `source` is ignored, so that the body of a GET can be sent back.
      const { source: _, ...fields } = isObject(definition) ? definition : {};
      const rule = parseRule({ name, ...fields }, 'admin');
      if (rule.body.name !== name)
        throw invalidArgument(`the path names rule ${quote(name)}, but the body ${quote(rule.body.name)}`);
      this.parts.checkRule(rule);
      const rules = await this.rules();
      const old = rules.find((body) => body.name === name);
      if (old) checkChangeable(old);
      if (!old && rules.length >= MAX_RULES)
        throw invalidArgument(`there are ${MAX_RULES} rules already; delete one`);
      await this.save(ruleEntry(rule.body));
      return rule.body;
    });
  }

  deleteRule(name: string): Promise<KeepRuleBody> {
    return this.exclusively(async () => {
      const body = await this.rule(name);
      checkChangeable(body);
      await this.save({ ...ruleEntry(body), text: undefined });
      return body;
    });
  }

  async pins(): Promise<PinBody[]> {
    const { pins } = await currentProtection(this.parts);
    return [...pins].sort(([, a], [, b]) => a - b).map(([id, height]) => pinBody({ id, height }));
  }

  async pinOf(block: BlockRef): Promise<PinBody> {
    const pin = (await this.pins()).find(({ block_id: id, block_height: height }) =>
      [id, Number(height)].includes(block),
    );
    if (pin) return pin;
    throw new TxErrorsError('unknown_pin', `block ${block} is not pinned; /admin/pins lists those that are`);
  }

  /** Fetches the block if it is not stored yet. Refuses a block that has been removed. */
  pin(ref: BlockRef): Promise<PinBody> {
    return this.exclusively(async () => {
      const { store, lookup } = this.parts;
      const block = (await store.summary(ref)) ?? (await lookup.block(ref));
      await this.save({ name: PIN_PREFIX + block.id, text: String(block.height) });
      // A removal may have come just before the pin.
      const coverage = await store.coverage();
      if ((await store.summary(block.id)) || !isAmongRemoved(coverage, block.height)) return pinBody(block);
      await this.save({ name: PIN_PREFIX + block.id, text: undefined });
      throw pruned(block.height, coverage);
    });
  }

  unpin(ref: BlockRef): Promise<PinBody> {
    return this.exclusively(async () => {
      const pin = await this.pinOf(ref);
      await this.save({ name: PIN_PREFIX + pin.block_id, text: undefined });
      return pin;
    });
  }

  deleteBlock(ref: BlockRef, force: boolean): Promise<PinBody & { removed_failures: number }> {
    return this.exclusively(async () => {
      const { store, newest, log } = this.parts;
      await newest.update();
      const height = typeof ref === 'number' ? ref : (await store.summary(ref))?.height;
      const heights = height === undefined ? [] : [{ from: height, to: height }];
      // A deletion does not depend on any limit.
      const parts = { ...this.parts, limits: {} };
      const { removals } = await removeStep(parts, heights, 'deleted on request', (block, protection) => {
        if (ref !== block.height && ref !== block.id) return block;
        const refusal = whyProtected(block, protection, newest.now, force);
        if (refusal) throw new TxErrorsError('conflict', `block ${block.height} ${refusal}`);
        return undefined;
      });
      const deleted = removals[0]?.block;
      if (!deleted) {
        const coverage = await store.coverage();
        if (height !== undefined && isAmongRemoved(coverage, height)) throw pruned(height, coverage);
        throw new TxErrorsError('unknown_block', `block ${ref} is not stored; ${describeHeld(coverage)}`);
      }
      log.flushIfDue();
      return { ...pinBody(deleted), removed_failures: deleted.errors.length };
    });
  }

  private async save(entry: MetadataEntry): Promise<void> {
    await this.parts.writer.setMetadata(entry);
    await currentProtection(this.parts);
  }
}

function whyProtected(
  block: BlockRecord,
  protection: Protection,
  now: number,
  force: boolean,
): string | undefined {
  if (protection.pins.has(block.id)) return 'is pinned; delete the pin first';
  const [rule] = force ? [] : protection.decide(block, now).rules;
  return rule && `is protected by rule ${quote(rule.body.name)}; add ?force=true to delete it all the same`;
}

function checkChangeable({ name, source }: KeepRuleBody): void {
  if (source === 'file')
    throw new TxErrorsError(
      'conflict',
      `rule ${quote(name)} comes from --keep-rules; change it there, and restart`,
    );
}

function pinBody({ id, height }: Pick<BlockHeader, 'id' | 'height'>): PinBody {
  return { block_id: id, block_height: String(height) };
}

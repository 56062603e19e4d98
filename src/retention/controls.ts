import { Turnstile } from '../base/concurrency.js';
import { invalidArgument, TxErrorsError } from '../base/errors.js';
import { isObject, tryParseJson } from '../base/json.js';
import { quote } from '../base/text.js';
import type { BlockHeader, BlockRef } from '../flow/ids.js';
import type { Lookups } from '../lookup/lookup.js';
import { describeHeld, pruned } from '../lookup/refusals.js';
import type { KeepRuleBody, PinBody, RetentionControls } from '../schema/retention.js';
import { isAmongRemoved } from '../store/coverage.js';
import type { BlockRecord } from '../store/records.js';
import type { NoteReader } from '../store/store.js';
import { remove, type RetentionParts } from './parts.js';
import { Protection } from './protection.js';
import type { Retention } from './retention.js';
import { MAX_RULES, parseRule, type KeepRule } from './rules.js';

const RULE_NOTE = 'rule/';
const PIN_NOTE = 'pin/';

const ruleNote = (name: string): string => RULE_NOTE + encodeURIComponent(name);

/** The rules of the file, with the rules and pins that the store keeps. Fails if any of them cannot be used. */
export async function loadProtection(store: NoteReader, ofFile: readonly KeepRule[]): Promise<Protection> {
  const protection = new Protection();
  for (const rule of ofFile) protection.rules.set(rule.body.name, rule);
  for (const [name, text] of await store.notes()) {
    if (name.startsWith(PIN_NOTE)) protection.pins.set(name.slice(PIN_NOTE.length), Number(text));
    if (!name.startsWith(RULE_NOTE)) continue;
    const rule = parseRule(tryParseJson(text), 'admin', `${quote(name)} in the store`);
    if (protection.rules.has(rule.body.name)) {
      throw invalidArgument(
        `rule ${quote(rule.body.name)} is in --keep-rules, and was also made through the admin listener; rename it in the file`,
      );
    }
    protection.rules.set(rule.body.name, rule);
  }
  return protection;
}

export interface ControlParts extends RetentionParts {
  readonly retention: Retention;
  readonly lookup: Lookups;
  /** Refuses a rule that this instance could never decide. */
  readonly checkRule: (rule: KeepRule) => void;
}

/**
 * Protection begins before it is written, and ends only after that, so no removal falls in between.
 * Changes take turns.
 */
export class Controls implements RetentionControls {
  private readonly turnstile = new Turnstile(1);
  private readonly protection: Protection;

  constructor(private readonly parts: ControlParts) {
    this.protection = parts.protection;
  }

  rules(): KeepRuleBody[] {
    return [...this.protection.rules.values()]
      .map(({ body }) => body)
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  rule(name: string): KeepRuleBody {
    const rule = this.protection.rules.get(name);
    if (rule) return rule.body;
    throw new TxErrorsError('unknown_rule', `there is no rule ${quote(name)}; /admin/keep_rules lists them`);
  }

  putRule(name: string, definition: unknown): Promise<KeepRuleBody> {
    return this.turnstile.run(async () => {
      const { rules } = this.protection;
      // What GET gave can be sent back.
      const { source: _, ...fields } = isObject(definition) ? definition : {};
      const rule = parseRule({ name, ...fields }, 'admin');
      if (rule.body.name !== name)
        throw invalidArgument(`the path names rule ${quote(name)}, but the body ${quote(rule.body.name)}`);
      this.parts.checkRule(rule);
      const old = rules.get(name);
      if (old) checkChangeable(old.body);
      if (!old && rules.size >= MAX_RULES)
        throw invalidArgument(`there are ${MAX_RULES} rules already; delete one`);
      const { source: __, ...stored } = rule.body;
      // No rule can have this name, so the old one stays in force beside the new one meanwhile.
      rules.set('', rule);
      try {
        await this.parts.writer.note({ name: ruleNote(name), text: JSON.stringify(stored) });
        rules.set(name, rule);
      } finally {
        rules.delete('');
      }
      if (old) this.parts.retention.lookAgainFrom(0);
      return rule.body;
    });
  }

  deleteRule(name: string): Promise<KeepRuleBody> {
    return this.turnstile.run(async () => {
      const body = this.rule(name);
      checkChangeable(body);
      await this.parts.writer.note({ name: ruleNote(name), text: undefined });
      this.protection.rules.delete(name);
      this.parts.retention.lookAgainFrom(0);
      return body;
    });
  }

  pins(): PinBody[] {
    return [...this.protection.pins]
      .sort(([, a], [, b]) => a - b)
      .map(([id, height]) => pinBody({ id, height }));
  }

  pinOf(block: BlockRef): PinBody {
    const pin = this.pins().find(({ block_id: id, block_height: height }) =>
      [id, Number(height)].includes(block),
    );
    if (pin) return pin;
    throw new TxErrorsError('unknown_pin', `block ${block} is not pinned; /admin/pins lists those that are`);
  }

  /** A block that is not stored yet is fetched. One that is removed is refused. */
  pin(ref: BlockRef): Promise<PinBody> {
    return this.turnstile.run(async () => {
      const { store, writer, lookup } = this.parts;
      const { pins } = this.protection;
      const block = (await store.summary(ref)) ?? (await lookup.block(ref));
      if (pins.has(block.id)) return pinBody(block);
      pins.set(block.id, block.height);
      try {
        // A removal that was decided before the pin has ended by then.
        await writer.remove({ heights: [], keep: (held) => held });
        const coverage = await store.coverage();
        if (!(await store.summary(block.id)) && isAmongRemoved(coverage, block.height))
          throw pruned(block.height, coverage);
        await writer.note({ name: PIN_NOTE + block.id, text: String(block.height) });
      } catch (error) {
        pins.delete(block.id);
        throw error;
      }
      return pinBody(block);
    });
  }

  unpin(ref: BlockRef): Promise<PinBody> {
    return this.turnstile.run(async () => {
      const pin = this.pinOf(ref);
      await this.parts.writer.note({ name: PIN_NOTE + pin.block_id, text: undefined });
      this.protection.pins.delete(pin.block_id);
      this.parts.retention.lookAgainFrom(Number(pin.block_height));
      return pin;
    });
  }

  deleteBlock(ref: BlockRef, force: boolean): Promise<PinBody & { removed_failures: number }> {
    return this.turnstile.run(async () => {
      const { store, context } = this.parts;
      const height = typeof ref === 'number' ? ref : (await store.summary(ref))?.height;
      let found: { block: BlockRecord; refusal: string | undefined } | undefined;
      await remove(this.parts, height === undefined ? [] : [{ from: height, to: height }], (block) => {
        if (ref !== block.height && ref !== block.id) return block;
        found = { block, refusal: this.whyProtected(block, force) };
        return found.refusal ? block : undefined;
      });
      if (!found) {
        const coverage = await store.coverage();
        if (height !== undefined && isAmongRemoved(coverage, height)) throw pruned(height, coverage);
        throw new TxErrorsError('unknown_block', `block ${ref} is not stored; ${describeHeld(coverage)}`);
      }
      const { block, refusal } = found;
      if (refusal) throw new TxErrorsError('conflict', `block ${block.height} ${refusal}`);
      context.logger.info(
        { height: block.height, failures: block.errors.length },
        'deleted a block on request',
      );
      return { ...pinBody(block), removed_failures: block.errors.length };
    });
  }

  private whyProtected(block: BlockRecord, force: boolean): string | undefined {
    if (this.protection.pins.has(block.id)) return 'is pinned; delete the pin first';
    const [rule] = force ? [] : this.protection.sift(block, this.parts.now()).rules;
    return rule && `is protected by rule ${quote(rule.body.name)}; add ?force=true to delete it all the same`;
  }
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

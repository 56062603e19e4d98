import { tryParseJson } from '../base/json.js';
import { isWithin, overlap } from '../base/ranges.js';
import { quote } from '../base/text.js';
import type { BlockHeader, Id } from '../model/ids.js';
import type { BlockRange } from '../model/query/range.js';
import { keepingOnly, type BlockRecord, type Entry } from '../model/records.js';
import { blockFields, entryBody } from '../model/bodies.js';
import type { MetadataEntry, Metadata } from '../store/store.js';
import { protectedTimes, readRule, type KeepRule } from './rules.js';

export interface KeepDecision {
  /** What stays of the block. */
  readonly kept: BlockRecord | undefined;
  /** The rules that have saved something. */
  readonly rules: ReadonlySet<KeepRule>;
}

export const RULE_PREFIX = 'rule/';
/** The rules of the last `--keep-rules` file. */
export const FILE_RULE_PREFIX = 'file-rule/';
export const PIN_PREFIX = 'pin/';
/** The limits that the store last ran with. */
export const LIMITS_KEY = 'retention/limits';

/** The rules and pins in force, and the limits that go with them. All are among the store's notes. */
export class Protection {
  rules: readonly KeepRule[] = [];
  /** From block ids to heights. */
  pins: ReadonlyMap<Id, number> = new Map();
  /** The text of `LIMITS_KEY`. */
  rememberedLimits: string | undefined;
  /** Is told the lowest height at which something may have lost its protection. */
  onLoosened: (height: number) => void = () => undefined;
  private notes: Metadata | undefined;
  /** By the names and texts of their notes. */
  private stored = new Map<string, KeepRule>();

  /** Fails, and changes nothing, if a rule among the notes cannot be used. */
  readonly adopt = (notes: Metadata): this => {
    if (notes === this.notes) return this;
    const pins = new Map<Id, number>();
    const stored = new Map<string, KeepRule>();
    for (const [name, text] of notes) {
      if (name.startsWith(PIN_PREFIX)) pins.set(name.slice(PIN_PREFIX.length), Number(text));
      const source = name.startsWith(RULE_PREFIX) ? 'admin' : name.startsWith(FILE_RULE_PREFIX) && 'file';
      if (!source) continue;
      const key = `${name} ${text}`;
      stored.set(
        key,
        this.stored.get(key) ?? readRule(tryParseJson(text), source, `${quote(name)} in the store`),
      );
    }
    let loosenedFrom = [...this.stored.keys()].every((key) => stored.has(key)) ? Infinity : 0;
    for (const [id, height] of this.pins) if (!pins.has(id)) loosenedFrom = Math.min(loosenedFrom, height);
    [this.notes, this.pins, this.stored] = [notes, pins, stored];
    this.rules = [...stored.values()];
    this.rememberedLimits = notes.get(LIMITS_KEY);
    if (loosenedFrom < Infinity) this.onLoosened(loosenedFrom);
    return this;
  };

  protects(block: BlockHeader, entry: Entry, now: number): boolean {
    const inForce = this.inForce(block, now);
    if (this.pins.has(block.id) || (entry.placeholder && inForce.length > 0)) return true;
    return saverOf(block, entry, inForce) !== undefined;
  }

  /** Whether anything could be protected in blocks of these heights and times. */
  mayProtect({ heights, times }: BlockRange, now: number): boolean {
    const shared = this.rules.map((rule) => overlap(protectedTimes(rule, now), times));
    return (
      shared.some(({ from, to }) => from <= to) ||
      [...this.pins.values()].some((height) => isWithin(heights, height))
    );
  }

  /** Takes away the entries that `isOverLimit` picks, all unless given, except for those that are protected. */
  sift(block: BlockRecord, now: number, isOverLimit?: (entry: Entry) => boolean): KeepDecision {
    const savers = new Set<KeepRule>();
    if (this.pins.has(block.id)) return { kept: block, rules: savers };
    const inForce = this.inForce(block, now);
    // Until it is repaired, nobody can say what a rule would match in it.
    if (block.state === 'placeholder')
      return { kept: isOverLimit || inForce.length > 0 ? block : undefined, rules: new Set(inForce) };

    const kept = keepingOnly(block, (entry) => {
      if (isOverLimit && !isOverLimit(entry)) return true;
      const saver = saverOf(block, entry, inForce);
      if (saver) savers.add(saver);
      return saver !== undefined;
    });
    return { kept, rules: savers };
  }

  private inForce({ timestamp }: BlockHeader, now: number): KeepRule[] {
    return this.rules.filter((rule) => isWithin(protectedTimes(rule, now), timestamp.getTime()));
  }
}

function saverOf(block: BlockHeader, entry: Entry, rules: readonly KeepRule[]): KeepRule | undefined {
  if (rules.length === 0) return undefined;
  const body = entryBody(blockFields(block), entry);
  return rules.find(
    ({ selection }) => (selection.needsAccounts && !entry.accounts) || selection.matches(body),
  );
}

/** The note that keeps a rule in the store. */
export function ruleEntry({ source, ...stored }: KeepRule['body']): MetadataEntry {
  const prefix = source === 'file' ? FILE_RULE_PREFIX : RULE_PREFIX;
  return { name: prefix + encodeURIComponent(stored.name), text: JSON.stringify(stored) };
}

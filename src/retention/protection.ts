import { tryParseJson } from '../base/json.js';
import { isWithin, overlap } from '../base/ranges.js';
import { quote } from '../base/text.js';
import { blockFields, entryBody } from '../model/bodies.js';
import type { BlockHeader, Id } from '../model/ids.js';
import type { BlockRange } from '../model/query/range.js';
import { keepingOnly, type BlockRecord, type Entry } from '../model/records.js';
import { isSameMetadata, type Metadata, type MetadataEntry } from '../store/commands.js';
import type { MetadataReader } from '../store/store.js';
import { protectedTimes, readRule, type KeepRule } from './rules.js';

/** Metadata names begin with these: rules of the admin listener, rules of the last `--keep-rules` file, and pins. */
export const RULE_PREFIX = 'rule/';
export const FILE_RULE_PREFIX = 'file-rule/';
export const PIN_PREFIX = 'pin/';

export interface KeepDecision {
  /** What stays of the block. */
  readonly kept: BlockRecord | undefined;
  /** The rules that have saved something. */
  readonly rules: ReadonlySet<KeepRule>;
}

/** The keep rules and pins in one version of a store's metadata. */
export class Protection {
  readonly rules: readonly KeepRule[];
  /** From block ids to heights. */
  readonly pins: ReadonlyMap<Id, number>;

  /** Fails if a stored rule cannot be read. */
  constructor(readonly metadata: Metadata) {
    const rules: KeepRule[] = [];
    const pins = new Map<Id, number>();
    for (const [name, text] of metadata) {
      if (name.startsWith(PIN_PREFIX)) pins.set(name.slice(PIN_PREFIX.length), Number(text));
      const source = ruleSourceOf(name);
      if (source) rules.push(readRule(tryParseJson(text), source, `${quote(name)} in the store`));
    }
    this.rules = rules;
    this.pins = pins;
  }

  /** The lowest height at which something that `earlier` protected may now go. Infinity if there is none. */
  loosenedSince(earlier: Protection): number {
    let lowest = Infinity;
    for (const [name, text] of earlier.metadata) {
      if (this.metadata.get(name) === text) continue;
      if (ruleSourceOf(name)) return 0;
      if (name.startsWith(PIN_PREFIX)) lowest = Math.min(lowest, Number(text));
    }
    return lowest;
  }

  protects(block: BlockHeader, entry: Entry, now: number): boolean {
    const inForce = this.inForce(block, now);
    if (this.pins.has(block.id) || (entry.placeholder && inForce.length > 0)) return true;
    return ruleSaving(block, entry, inForce) !== undefined;
  }

  /** Whether anything could be protected in blocks of these heights and times. */
  mayProtect({ heights, times }: BlockRange, now: number): boolean {
    const shared = this.rules.map((rule) => overlap(protectedTimes(rule, now), times));
    return (
      shared.some(({ from, to }) => from <= to) ||
      [...this.pins.values()].some((height) => isWithin(heights, height))
    );
  }

  /** Decides what stays of a block when its unprotected entries go: all of them, or those that `isOverLimit` picks. */
  decide(block: BlockRecord, now: number, isOverLimit?: (entry: Entry) => boolean): KeepDecision {
    const rules = new Set<KeepRule>();
    if (this.pins.has(block.id)) return { kept: block, rules };
    const inForce = this.inForce(block, now);
    // Until a placeholder is repaired, nobody can say what a rule would match in it.
    if (block.state === 'placeholder')
      return { kept: isOverLimit || inForce.length > 0 ? block : undefined, rules: new Set(inForce) };

    const kept = keepingOnly(block, (entry) => {
      if (isOverLimit && !isOverLimit(entry)) return true;
      const rule = ruleSaving(block, entry, inForce);
      if (rule) rules.add(rule);
      return rule !== undefined;
    });
    return { kept, rules };
  }

  private inForce({ timestamp }: BlockHeader, now: number): KeepRule[] {
    return this.rules.filter((rule) => isWithin(protectedTimes(rule, now), timestamp.getTime()));
  }
}

/** Follows the rules and pins of a store, which any process may change. */
export class ProtectionReader {
  /** The result of the last `read`. It stays the same object for as long as its decisions hold. */
  latest = new Protection(new Map());
  /** Is called with the lowest height at which something may have lost its protection. */
  onLoosened: (height: number) => void = () => undefined;

  async read(store: MetadataReader): Promise<Protection> {
    const metadata = await store.metadata();
    const earlier = this.latest;
    if (isSameMetadata(metadata, earlier.metadata)) return earlier;
    this.latest = new Protection(metadata);
    const height = this.latest.loosenedSince(earlier);
    if (height < Infinity) this.onLoosened(height);
    return this.latest;
  }
}

/** The metadata entry that keeps a rule in the store. */
export function ruleEntry({ source, ...stored }: KeepRule['body']): MetadataEntry {
  const prefix = source === 'file' ? FILE_RULE_PREFIX : RULE_PREFIX;
  return { name: prefix + encodeURIComponent(stored.name), text: JSON.stringify(stored) };
}

function ruleSourceOf(name: string): KeepRule['body']['source'] | undefined {
  if (name.startsWith(RULE_PREFIX)) return 'admin';
  return name.startsWith(FILE_RULE_PREFIX) ? 'file' : undefined;
}

/** A rule about accounts saves every entry whose accounts are not known yet. */
function ruleSaving(block: BlockHeader, entry: Entry, rules: readonly KeepRule[]): KeepRule | undefined {
  if (rules.length === 0) return undefined;
  const body = entryBody(blockFields(block), entry);
  return rules.find(
    ({ selection }) => (selection.needsAccounts && !entry.accounts) || selection.matches(body),
  );
}

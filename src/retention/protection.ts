import { invalidArgument } from '../base/errors.js';
import { tryParseJson } from '../base/json.js';
import { isWithin, overlap } from '../base/ranges.js';
import { quote } from '../base/text.js';
import type { Id } from '../flow/ids.js';
import type { BlockRange } from '../query/range.js';
import { blockFields, entryBody } from '../search/bodies.js';
import { keepingOnly, type BlockRecord, type Entry } from '../store/records.js';
import type { NoteReader, Notes } from '../store/store.js';
import { protectedTimes, readRule, type KeepRule } from './rules.js';

export interface Verdict {
  /** What stays of the block. */
  readonly kept: BlockRecord | undefined;
  /** The rules that have saved something. */
  readonly rules: ReadonlySet<KeepRule>;
}

export const RULE_NOTE = 'rule/';
/** The rules of the last `--keep-rules` file. */
export const FILE_RULE_NOTE = 'file-rule/';
export const PIN_NOTE = 'pin/';

/** The rules and pins in force: those of the file, and those among the store's notes. Limits remove; only this protects. */
export class Protection {
  rules: readonly KeepRule[];
  /** From block ids to heights. */
  pins: ReadonlyMap<Id, number> = new Map();
  /** Is told the lowest height at which something may have lost its protection. */
  onLoosened: (height: number) => void = () => undefined;
  private notes: Notes | undefined;
  /** By their texts. */
  private stored = new Map<string, KeepRule>();

  constructor(private readonly ofFile: readonly KeepRule[]) {
    this.rules = ofFile;
  }

  /** Fails, and changes nothing, if a rule among the notes cannot be used. */
  readonly adopt = (notes: Notes): void => {
    if (notes === this.notes) return;
    const pins = new Map<Id, number>();
    const stored = new Map<string, KeepRule>();
    for (const [name, text] of notes) {
      if (name.startsWith(PIN_NOTE)) pins.set(name.slice(PIN_NOTE.length), Number(text));
      if (name.startsWith(RULE_NOTE))
        stored.set(
          text,
          this.stored.get(text) ?? readRule(tryParseJson(text), 'admin', `${quote(name)} in the store`),
        );
    }
    let loosenedFrom = [...this.stored.keys()].every((text) => stored.has(text)) ? Infinity : 0;
    for (const [id, height] of this.pins) if (!pins.has(id)) loosenedFrom = Math.min(loosenedFrom, height);
    [this.notes, this.pins, this.stored] = [notes, pins, stored];
    this.rules = [...this.ofFile, ...stored.values()];
    if (loosenedFrom < Infinity) this.onLoosened(loosenedFrom);
  };

  /** Whether anything could be protected in blocks of these heights and times. */
  mayProtect({ heights, times }: BlockRange, now: number): boolean {
    const shared = this.rules.map((rule) => overlap(protectedTimes(rule, now), times));
    return (
      shared.some(({ from, to }) => from <= to) ||
      [...this.pins.values()].some((height) => isWithin(heights, height))
    );
  }

  /** Takes away the entries that `isOverLimit` picks, all unless given, except for those that are protected. */
  sift(block: BlockRecord, now: number, isOverLimit?: (entry: Entry) => boolean): Verdict {
    const savers = new Set<KeepRule>();
    if (this.pins.has(block.id)) return { kept: block, rules: savers };
    const time = block.timestamp.getTime();
    const inForce = this.rules.filter((rule) => isWithin(protectedTimes(rule, now), time));
    // Until it is repaired, nobody can say what a rule would match in it.
    if (block.state === 'placeholder')
      return { kept: isOverLimit || inForce.length > 0 ? block : undefined, rules: new Set(inForce) };

    const fields = blockFields(block);
    const kept = keepingOnly(block, (entry) => {
      if (isOverLimit && !isOverLimit(entry)) return true;
      if (inForce.length === 0) return false;
      const body = entryBody(fields, entry);
      const saver = inForce.find(
        ({ selection }) => (selection.needsAccounts && !entry.accounts) || selection.matches(body),
      );
      if (saver) savers.add(saver);
      return saver !== undefined;
    });
    return { kept, rules: savers };
  }
}

/** The rules of the file, with the rules and pins that the store keeps. Fails if any of them cannot be used. */
export async function loadProtection(store: NoteReader, ofFile: readonly KeepRule[]): Promise<Protection> {
  const protection = new Protection(ofFile);
  protection.adopt(await store.notes());
  const names = new Set(ofFile.map(({ body }) => body.name));
  const twin = protection.rules.find(({ body }) => body.source === 'admin' && names.has(body.name));
  if (!twin) return protection;
  throw invalidArgument(
    `rule ${quote(twin.body.name)} is in --keep-rules, and was also made through the admin listener; rename it in the file`,
  );
}

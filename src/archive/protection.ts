import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../base/errors.js';
import type { KeepRuleBody } from '../model/schema/retention.js';
import { ruleEntry, PIN_PREFIX, Protection } from '../retention/protection.js';
import { readRule } from '../retention/rules.js';
import type { MetadataEntry, Metadata } from '../store/commands.js';
import { refusal } from './format/errors.js';
import type { ProtectionBody } from './format/manifest.js';
import { sha256 } from './format/names.js';

/** Leaves room for the suffix within the 100 characters of a name. */
const STEM_CHARACTERS = 80;

export const NO_PROTECTION: ProtectionBody = { rules: [], pins: [] };

export function isEmptyProtection({ rules, pins }: ProtectionBody): boolean {
  return rules.length + pins.length === 0;
}

/** Lists a store's rules and pins in a fixed order, so that equal ones give equal bodies. */
export function protectionIn(metadata: Metadata): ProtectionBody {
  const { rules, pins } = new Protection(metadata);
  return {
    rules: rules.map(({ body }) => body).sort((a, b) => (a.name < b.name ? -1 : 1)),
    pins: [...pins]
      .sort(([id, height], [otherId, otherHeight]) => height - otherHeight || (id < otherId ? -1 : 1))
      .map(([id, height]) => ({ block_id: id, block_height: String(height) })),
  };
}

/** Parses the rules as a store does. Fails with `bad_archive`, naming `holder`, if one would keep a store from opening. */
export function rulesIn({ rules }: ProtectionBody, holder: string): KeepRuleBody[] {
  try {
    return rules.map(({ source, ...fields }) => readRule(fields, source, '').body);
  } catch (error) {
    const remedy = 'use the version of flow-tx-errors that made it, or a later one';
    throw refusal(holder, `has a keep rule that cannot be used (${messageOf(error)})`, remedy);
  }
}

export interface Additions {
  readonly entries: MetadataEntry[];
  readonly renamed: { name: string; stored_as: string }[];
}

/** What a store with this metadata gains from an archive's rules and pins. Its own stay as they are. */
export function additionsTo(metadata: Metadata, incoming: ProtectionBody): Additions {
  const own = protectionIn(metadata).rules;
  const held = new Map(own.map((rule) => [rule.name, meaningOf(rule)]));
  // Imported file rules become admin rules here, or the next start with the store's own file would drop them.
  const hasOwnFile = own.some(({ source }) => source === 'file');
  const additions: Additions = { entries: [], renamed: [] };
  for (const rule of rulesIn(incoming, 'the archive')) {
    const differs = (name: string): boolean =>
      held.has(name) && !isDeepStrictEqual(held.get(name), meaningOf(rule));
    const isDisplaced = held.has(rule.name) ? differs(rule.name) : hasOwnFile && rule.source === 'file';
    let { name } = rule;
    if (isDisplaced) {
      do name = otherName(name, rule);
      while (differs(name));
      additions.renamed.push({ name: rule.name, stored_as: name });
    }
    if (held.has(name)) continue;
    const stored: KeepRuleBody = isDisplaced ? { ...rule, name, source: 'admin' } : rule;
    held.set(name, meaningOf(stored));
    additions.entries.push(ruleEntry(stored));
  }
  for (const { block_id: id, block_height: height } of incoming.pins)
    if (!metadata.has(PIN_PREFIX + id)) additions.entries.push({ name: PIN_PREFIX + id, text: height });
  return additions;
}

function meaningOf({ name: _, source: __, ...meaning }: KeepRuleBody): object {
  return meaning;
}

/** The name follows from the rule, so that a repeated import adds nothing. */
function otherName(taken: string, rule: KeepRuleBody): string {
  const stem = Array.from(rule.name).slice(0, STEM_CHARACTERS).join('');
  return `${stem} (imported ${sha256(JSON.stringify([taken, meaningOf(rule)])).slice(0, 8)})`;
}

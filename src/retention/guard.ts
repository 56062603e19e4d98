// The guard stands between the limits and rules of a start and the store. A limit removes nothing until the store
// remembers it, and only `admitLimits` stores one.
import { ANALYSIS_VERSION } from '../analysis/index.js';
import { invalidArgument } from '../base/errors.js';
import { spellDuration } from '../base/quantities.js';
import { counted, quote } from '../base/text.js';
import { retryIfStale, type Metadata } from '../store/commands.js';
import type { MetadataReader } from '../store/store.js';
import type { Writer } from '../store/writer/writer.js';
import { RemovalEstimate } from './estimate.js';
import { LIMITS_KEY, textOfLimits, type Limits } from './limits.js';
import type { ReferenceBlock } from './newest.js';
import { currentProtection, type RetentionParts } from './parts.js';
import { FILE_RULE_PREFIX, Protection, ruleEntry } from './protection.js';
import type { KeepRule } from './rules.js';

/** New limits or rules may remove this share of the stored messages without `--confirm-removal`. */
const SHARE_WITHOUT_CONFIRMATION = 0.1;
/** The metadata entry with the analysis version under which the remembered limits were admitted. */
const ANALYSIS_KEY = 'retention/analysis';
/** This entry exists while the store has blocks that the last estimate did not count. */
export const RECOUNT_KEY = 'retention/imported';

/** Call it before an import or a backfill adds blocks. The next start then counts what its limits would remove. */
export async function requireRecount(store: MetadataReader, writer: Writer): Promise<void> {
  if (!(await store.metadata()).has(RECOUNT_KEY))
    await writer.setMetadata({ name: RECOUNT_KEY, text: 'true' });
}

export interface StartSettings {
  /** Undefined without `--keep-rules`, which leaves the rules of the last file in force. */
  readonly fileRules: readonly KeepRule[] | undefined;
  readonly isConfirmed: boolean;
}

/** Stores those rules of the file that are new to the store. They only protect more, so they need no confirmation. */
export function addNewRules({ fileRules }: StartSettings, parts: RetentionParts): Promise<void> {
  return changeMetadata(parts, (stored) => new Map([...withFileRules(stored, fileRules), ...stored]));
}

/**
 * Makes the store remember the limits and rules. Fails, and changes nothing, if they are new, would remove much,
 * and are not confirmed. An indexer gives the `head` that it is about to store, since limits will count from there.
 * Resolves with whether the store last ran with other limits.
 */
export async function admitLimits(
  { fileRules, isConfirmed }: StartSettings,
  parts: RetentionParts,
  head?: ReferenceBlock,
): Promise<boolean> {
  const limits = textOfLimits(parts.limits);
  let hasNewLimits = false;
  await changeMetadata(parts, async (stored) => {
    const wanted = withFileRules(stored, fileRules);
    const dropsRules = [...stored].some(([name, text]) => wanted.get(name) !== text);
    hasNewLimits = stored.get(LIMITS_KEY) !== limits;
    if (limits !== undefined) {
      const protection = new Protection(wanted);
      // A rule on a derived field, such as a group's id, may match less under another analysis.
      const hasNewAnalysis =
        protection.rules.length > 0 && stored.get(ANALYSIS_KEY) !== String(ANALYSIS_VERSION);
      const mayRemoveMore = dropsRules || hasNewAnalysis || hasNewLimits || stored.has(RECOUNT_KEY);
      if (mayRemoveMore && !isConfirmed) await refuseIfLarge(parts, protection, head);
      wanted.set(LIMITS_KEY, limits).set(ANALYSIS_KEY, String(ANALYSIS_VERSION)).delete(RECOUNT_KEY);
    } else if (dropsRules) {
      // The remembered limits were admitted only together with those rules.
      wanted.delete(LIMITS_KEY);
    }
    return wanted;
  });
  return hasNewLimits;
}

/** If another process changes the metadata meanwhile, as by dropping a rule that was counted on, `decide` runs again. */
async function changeMetadata(
  parts: RetentionParts,
  decide: (stored: Metadata) => Metadata | Promise<Metadata>,
): Promise<void> {
  await retryIfStale(async () => {
    const stored = await parts.store.metadata();
    const wanted = await decide(stored);
    const entries = [...new Set([...stored.keys(), ...wanted.keys()])]
      .filter((name) => stored.get(name) !== wanted.get(name))
      .map((name) => ({ name, text: wanted.get(name) }));
    if (entries.length > 0) await parts.writer.run({ type: 'metadata', entries, expectedMetadata: stored });
  });
  await currentProtection(parts);
}

/** Gives the metadata once the rules of this start's file have replaced those of the last one. */
function withFileRules(stored: Metadata, fileRules: readonly KeepRule[] | undefined): Map<string, string> {
  if (!fileRules) return new Map(stored);
  const wanted = new Map([...stored].filter(([name]) => !name.startsWith(FILE_RULE_PREFIX)));
  for (const { body } of fileRules) {
    if (stored.has(ruleEntry({ ...body, source: 'admin' }).name))
      throw invalidArgument(
        `rule ${quote(body.name)} is in --keep-rules, and was also made through the admin listener; rename it in the file`,
      );
    const { name, text = '' } = ruleEntry(body);
    wanted.set(name, text);
  }
  return wanted;
}

async function refuseIfLarge(
  { store, newest, limits }: RetentionParts,
  protection: Protection,
  head: ReferenceBlock | undefined,
): Promise<void> {
  const origin = (await newest.update()).orLater(head);
  const count = await new RemovalEstimate(store, protection, origin).of(limits);
  const { failures } = await store.coverage();
  if (count <= SHARE_WITHOUT_CONFIRMATION * failures) return;
  throw invalidArgument(
    `with ${counted(protection.rules.length, 'keep rule')}, ${describe(limits)} could remove about ${count} of the ` +
      `${failures} stored messages, so nothing was removed; correct the settings, or export what you may want ` +
      'back, and start once with --confirm-removal',
  );
}

function describe({ blocks, durationMs, perAccount, bytes }: Limits): string {
  const flags = [
    blocks !== undefined && `--retain-blocks ${blocks}`,
    durationMs !== undefined && `--retain-duration of ${spellDuration(durationMs)}`,
    perAccount !== undefined && `--retain-per-account ${perAccount}`,
    bytes !== undefined && `--max-db-size of ${counted(bytes, 'byte')}`,
  ];
  return flags.filter(Boolean).join(' and ');
}

import { ANALYSIS_VERSION } from '../analysis/index.js';
import { invalidArgument } from '../base/errors.js';
import { spellDuration } from '../base/quantities.js';
import { counted, quote } from '../base/text.js';
import type { MetadataEntry, Metadata } from '../store/commands.js';
import type { MetadataReader } from '../store/store.js';
import type { Writer } from '../store/writer/writer.js';
import { RemovalEstimate } from './estimate.js';
import { textOfLimits, LIMITS_KEY, type Limits } from './limits.js';
import type { ReferenceBlock } from './newest.js';
import { currentProtection, type RetentionParts } from './parts.js';
import { FILE_RULE_PREFIX, ruleEntry, Protection } from './protection.js';
import type { KeepRule } from './rules.js';

/** New limits or rules may remove this share of the stored messages unasked. */
const SHARE_WITHOUT_CONFIRMATION = 0.1;
/** The version of the analysis under which the remembered limits were allowed. */
const ANALYSIS_KEY = 'retention/analysis';
export const RECOUNT_KEY = 'retention/imported';

/** Call it before an import or a backfill adds blocks. The next start then counts what its limits would remove. */
export async function requireRecount(
  store: MetadataReader,
  writer: Pick<Writer, 'setMetadata'>,
): Promise<void> {
  if (!(await store.metadata()).has(RECOUNT_KEY))
    await writer.setMetadata({ name: RECOUNT_KEY, text: 'true' });
}

export interface Start {
  /** Undefined without `--keep-rules`, which leaves the rules of the last file in force. */
  readonly fileRules: readonly KeepRule[] | undefined;
  readonly isConfirmed: boolean;
}

/** Stands between a start's limits and rules and the store. No limit removes anything until the store remembers it. */
export class RemovalGuard {
  /** The store has last run with other limits than these. */
  hasNewLimits = false;
  private hasPassed = false;

  constructor(
    private readonly start: Start,
    private readonly parts: RetentionParts,
  ) {}

  /** Fails as `pass` does. Of this start's settings it stores only the rules that are new, as those can do no harm. */
  async check(): Promise<void> {
    const notes = await this.parts.store.metadata();
    const edits = await this.editsIfAllowed(notes);
    await this.write(edits.filter(({ name }) => name.startsWith(FILE_RULE_PREFIX) && !notes.has(name)));
  }

  /**
   * Makes the store remember the limits and rules. Fails, and changes nothing, if they are new, would remove much,
   * and are not confirmed. An indexer gives the `head` that it is about to store, since limits will count from there.
   */
  async pass(head?: ReferenceBlock): Promise<void> {
    if (this.hasPassed) return;
    const notes = await this.parts.store.metadata();
    this.hasNewLimits = notes.get(LIMITS_KEY) !== textOfLimits(this.parts.limits);
    await this.write(await this.editsIfAllowed(notes, head));
    this.hasPassed = true;
  }

  private async write(edits: readonly MetadataEntry[]): Promise<void> {
    if (edits.length > 0) await this.parts.writer.setMetadata(...edits);
    await currentProtection(this.parts);
  }

  private async editsIfAllowed(notes: Metadata, head?: ReferenceBlock): Promise<MetadataEntry[]> {
    const limits = textOfLimits(this.parts.limits);
    const wanted = new Map(notes);
    const { fileRules } = this.start;
    if (fileRules)
      for (const name of notes.keys()) if (name.startsWith(FILE_RULE_PREFIX)) wanted.delete(name);
    for (const { name, text = '' } of fileRules?.map(({ body }) => ruleEntry(body)) ?? [])
      wanted.set(name, text);
    const protection = new Protection(wanted);
    checkNames(protection, fileRules ?? []);
    const dropsRules = [...notes].some(([name, text]) => wanted.get(name) !== text);

    if (limits !== undefined) {
      // A rule on a derived field, such as a group's id, may match less under another analysis.
      const hasNewAnalysis =
        protection.rules.length > 0 && notes.get(ANALYSIS_KEY) !== String(ANALYSIS_VERSION);
      const isNew =
        dropsRules || hasNewAnalysis || notes.get(LIMITS_KEY) !== limits || notes.has(RECOUNT_KEY);
      if (isNew && !this.start.isConfirmed) await this.refuseIfLarge(protection, head);
      wanted.set(LIMITS_KEY, limits).set(ANALYSIS_KEY, String(ANALYSIS_VERSION)).delete(RECOUNT_KEY);
    } else if (dropsRules) {
      // The remembered limits were allowed only together with those rules.
      wanted.delete(LIMITS_KEY);
    }
    const names = [...new Set([...notes.keys(), ...wanted.keys()])];
    return names.flatMap((name) =>
      notes.get(name) === wanted.get(name) ? [] : { name, text: wanted.get(name) },
    );
  }

  private async refuseIfLarge(protection: Protection, head: ReferenceBlock | undefined): Promise<void> {
    const { store, newest, limits } = this.parts;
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
}

function checkNames({ rules }: Protection, fileRules: readonly KeepRule[]): void {
  const names = new Set(fileRules.map(({ body }) => body.name));
  const twin = rules.find(({ body }) => body.source === 'admin' && names.has(body.name));
  if (twin)
    throw invalidArgument(
      `rule ${quote(twin.body.name)} is in --keep-rules, and was also made through the admin listener; rename it in the file`,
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

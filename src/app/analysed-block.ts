import { outline } from '../analysis/index.js';
import type { BlockRecord, Entry } from '../model/records.js';

/** An entry with the fields that REST derives from its message. For a placeholder they are null or empty. */
export interface AnalysedEntry extends Entry {
  readonly errorCode: number | null;
  readonly errorCodes: readonly number[];
  readonly errorName: string | null;
  readonly summary: string | null;
  readonly contract: string | null;
  readonly contracts: readonly string[];
  readonly groupId: string | null;
}

/** What `onBlock` is given. */
export interface AnalysedBlock extends BlockRecord {
  readonly errors: readonly AnalysedEntry[];
}

export function analyseBlock(block: BlockRecord): AnalysedBlock {
  return { ...block, errors: block.errors.map(analyseEntry) };
}

function analyseEntry(entry: Entry): AnalysedEntry {
  const analysis = entry.placeholder ? undefined : outline(entry.errorMessage);
  return {
    ...entry,
    errorCode: analysis?.errorCode ?? null,
    errorCodes: analysis?.errorCodes.slice() ?? [],
    errorName: analysis?.errorName ?? null,
    summary: analysis?.summary ?? null,
    contract: analysis?.contract ?? null,
    contracts: analysis?.contracts.slice() ?? [],
    groupId: analysis?.groupId ?? null,
  };
}

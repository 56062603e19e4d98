import { splitBullets } from './bullets.js';
import { errorName } from './codes.js';
import { isFlattened, restoreLines, unescaped } from './flattened.js';
import type { Frame } from './frames.js';
import { groupOf } from './group.js';
import { verbatimHeadline } from './headline.js';
import { detached } from './text.js';
import { readTrace, type Cause, type Findings } from './trace.js';

/** Raised whenever the result for some text changes, so that stores rebuild what they derived. */
export const ANALYSIS_VERSION: number = 1;

/** Each costs the store keys. The failing one is listed even beyond these. */
const MAX_CONTRACTS = 200;

export interface Analysis {
  /** The first code that the node wrote. */
  readonly errorCode: number | null;
  /** Each distinct code that the node wrote, in order. */
  readonly errorCodes: readonly number[];
  /** flow-go's name for `errorCode`, such as `CadenceRunTimeError`. */
  readonly errorName: string | null;
  /** The cause as one well-formed line of at most 300 characters, without control characters. */
  readonly summary: string;
  /** Where it failed. */
  readonly contract: string | null;
  /** Distinct, in trace order. */
  readonly contracts: readonly string[];
  readonly frames: readonly Frame[];
  /** 16 lower-case hex digits. Messages that share it share `contract` and `title`. */
  readonly groupId: string;
  /** The summary with placeholders, such as `<address>`, for what varies within the group. */
  readonly title: string;
}

/** Reads any string, in time and memory linear in its length. */
export function analyse(message: string): Analysis {
  const text = isFlattened(message) ? unescaped(message) : message;
  const flattened = isFlattened(text);
  const findings: Findings = { codes: new Set(), frames: [] };

  let cause: Cause | null = null;
  for (const bullet of splitBullets(text, flattened)) {
    const found = readTrace(flattened ? restoreLines(bullet) : bullet, findings);
    // Later bullets are consequences, such as fees that could not be paid.
    cause ??= found;
  }
  const headline = cause?.headline ?? verbatimHeadline(text);
  const failingFrame = cause?.frame ?? null;

  const frames = findings.frames.map((frame) =>
    frame === failingFrame ? { ...frame, failing: true } : frame,
  );
  const errorCodes = [...findings.codes];
  const errorCode = errorCodes[0] ?? null;
  // Versions differ on the code that they put in front of a cause, but not on the cause's own.
  const { groupId, title } = groupOf(headline.code ?? errorCode, headline, failingFrame);
  return {
    errorCode,
    errorCodes,
    errorName: errorCode === null ? null : errorName(errorCode),
    summary: detached(headline.summary),
    contract: failingFrame?.contract ?? null,
    contracts: contractsIn(frames),
    frames,
    groupId,
    title,
  };
}

function contractsIn(frames: readonly Frame[]): string[] {
  const contracts = new Set<string>();
  for (const { contract, failing } of frames)
    if (contract !== null && (failing || contracts.size < MAX_CONTRACTS)) contracts.add(contract);
  return [...contracts];
}

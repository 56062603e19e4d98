import { splitBullets } from './bullets.js';
import { errorName } from './codes.js';
import { isFlattened, restoreLines, unescaped } from './flattened.js';
import { readFrame, type Frame, type FrameSite } from './frames.js';
import { groupOf } from './group.js';
import { verbatimHeadline } from './headline.js';
import { detached } from './text.js';
import { readTrace, type Cause, type Collected } from './trace.js';

/** Raise this whenever the result for some text changes, so that stores rebuild their search index. */
export const ANALYSIS_VERSION: number = 1;

/** Each listed contract adds keys to the search index. The failing contract is listed even beyond this limit. */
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
  /** The contract in which the transaction failed. */
  readonly contract: string | null;
  /** Each distinct contract of the trace, in order. */
  readonly contracts: readonly string[];
  readonly frames: readonly Frame[];
  /** 16 lower-case hex digits. Messages of one group have the same `contract` and `title`. */
  readonly groupId: string;
  /** The summary with placeholders, such as `<address>`, for what varies within the group. */
  readonly title: string;
}

export type Outline = Omit<Analysis, 'frames'>;

/** Reads any string, in time and memory linear in its length. */
export function analyse(message: string): Analysis {
  const collected: Collected = { codes: [], frames: [] };
  const cause = readMessage(message, collected);
  const fields = outlineOf(cause, collected);
  return {
    errorCode: fields.errorCode,
    errorCodes: fields.errorCodes,
    errorName: fields.errorName,
    summary: fields.summary,
    contract: fields.contract,
    contracts: fields.contracts,
    frames: collected.frames.map((site) => readFrame(site, site === cause.frame)),
    groupId: fields.groupId,
    title: fields.title,
  };
}

/** Gives what `analyse` gives, without the cost of reading `frames`. */
export function outline(message: string): Outline {
  const collected: Collected = { codes: [], frames: [] };
  return outlineOf(readMessage(message, collected), collected);
}

function readMessage(message: string, collected: Collected): Cause {
  const wasFlattened = isFlattened(message);
  const text = wasFlattened ? unescaped(message) : message;
  const flattened = wasFlattened && isFlattened(text);

  let cause: Cause | null = null;
  for (const bullet of splitBullets(text, flattened)) {
    const found = readTrace(flattened ? restoreLines(bullet) : bullet, collected);
    // Later bullets are consequences, such as fees that could not be paid.
    cause ??= found;
  }
  return cause ?? { headline: verbatimHeadline(text), frame: null };
}

function outlineOf({ headline, frame }: Cause, { codes, frames }: Collected): Outline {
  const errorCode = codes[0] ?? null;
  // Versions differ on the code that they put in front of a cause, but not on the cause's own.
  const { groupId, title } = groupOf(headline.code ?? errorCode, headline, frame);
  return {
    errorCode,
    errorCodes: distinct(codes),
    errorName: errorCode === null ? null : errorName(errorCode),
    summary: detached(headline.summary),
    contract: frame?.contract ?? null,
    contracts: contractsIn(frames, frame),
    groupId,
    title,
  };
}

function distinct(codes: number[]): number[] {
  return codes.length < 2 ? codes : [...new Set(codes)];
}

/** A list is cheaper to make than a set, and this one is short enough to search. */
function contractsIn(frames: readonly FrameSite[], failing: FrameSite | null): string[] {
  const contracts: string[] = [];
  for (const frame of frames) {
    const { contract } = frame;
    const hasRoom = frame === failing || contracts.length < MAX_CONTRACTS;
    if (contract !== null && hasRoom && !contracts.includes(contract)) contracts.push(contract);
  }
  return contracts;
}

import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils';
import { sourceAt, type FrameSite } from './frames.js';
import type { Headline } from './headline.js';
import { memoised } from './memo.js';
import { sourceShape, withListsAsOne, withPlaceholders } from './placeholders.js';
import { detached, MAX_SUMMARY_LENGTH, shortened, singleLine } from './text.js';
import { commonWording, limitTitle } from './wording.js';

export interface Group {
  readonly groupId: string;
  readonly title: string;
}

/** A headline with placeholders, and all that follows from it alone. */
interface Template {
  readonly text: string;
  readonly title: string;
  readonly hasNoOwnWords: boolean;
  readonly hasNoName: boolean;
  /** The last group that needed no source line. Most templates have only one, so this saves building its key. */
  latest: {
    readonly errorCode: number | null;
    readonly contract: string | null;
    readonly group: Group;
  } | null;
}

const MAX_TEMPLATE_LENGTH = 1000;
const GROUP_ID_BYTES = 8;

// This matches a panic or a failed condition to which the author added no words.
const NO_OWN_WORDS = /^(?:panic|\S+ failed)(?:<[a-z]+>|[^\p{L}\p{N}\p{So}])*$/u;
// The source line is not needed if a name, type or path tells causes apart, or for a limit, which any line can reach.
const NEEDS_NO_SOURCE = /`|\/(?:storage|public|private)\/|[0-9a-f]{16}\.|\blimit/;

// Hashing costs more than all the rest, and most failures are of a few groups.
const idOfKey = memoised((key: string): string =>
  bytesToHex(sha256(utf8ToBytes(key)).subarray(0, GROUP_ID_BYTES)),
);

const templateOf = memoised((wording: string): Template => {
  const text = shortened(withListsAsOne(wording), MAX_TEMPLATE_LENGTH);
  return {
    text,
    title: detached(shortened(text, MAX_SUMMARY_LENGTH)),
    hasNoOwnWords: NO_OWN_WORDS.test(text),
    hasNoName: !NEEDS_NO_SOURCE.test(text),
    latest: null,
  };
});

export function groupOf(errorCode: number | null, headline: Headline, frame: FrameSite | null): Group {
  const template = templateOf(generalWording(headline));
  const contract = frame?.contract ?? null;
  const source = frame !== null && isGeneric(headline, template) ? sourceAt(frame) : null;
  if (source !== null) {
    return groupWithKey(errorCode, contract, template, sourceShape(singleLine(source), contract !== null));
  }
  if (template.latest?.errorCode !== errorCode || template.latest.contract !== contract) {
    template.latest = { errorCode, contract, group: groupWithKey(errorCode, contract, template, '') };
  }
  return template.latest.group;
}

function generalWording(headline: Headline): string {
  const { text } = headline;
  // Versions differ on whether a colon precedes an empty text.
  if (headline.authored) return withPlaceholders(text.endsWith(':') ? text.slice(0, -1) : text, true);
  return limitTitle(headline) ?? withPlaceholders(commonWording(text), false);
}

/** Whether unrelated bugs would share this headline, as they do `overflow`. The source line then joins the key. */
function isGeneric({ authored, code }: Headline, template: Template): boolean {
  return authored ? template.hasNoOwnWords : code === null && template.hasNoName;
}

/** The key holds the contract and all that the title is made from, so all messages of a group agree on both. */
function groupWithKey(
  errorCode: number | null,
  contract: string | null,
  template: Template,
  shape: string,
): Group {
  const key = `${errorCode ?? ''}\n${contract ?? ''}\n${template.text}\n${shape}`;
  return { groupId: idOfKey(key), title: template.title };
}

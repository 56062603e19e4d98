import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils';
import type { Frame } from './frames.js';
import type { Headline } from './headline.js';
import { sourceShape, withPlaceholders } from './placeholders.js';
import { detached, MAX_SUMMARY_LENGTH, shortened, singleLine } from './text.js';
import { commonWording, limitTitle } from './wording.js';

export interface Group {
  readonly groupId: string;
  readonly title: string;
}

const MAX_TEMPLATE_LENGTH = 1000;
const GROUP_ID_BYTES = 8;
const MAX_REMEMBERED_GROUPS = 1024;

// No words of the author's own.
const SAYS_NOTHING = /^(?:panic|\S+ failed)(?:<[a-z]+>|[^\p{L}\p{N}\p{So}])*$/u;
// A name, type or path tells causes apart, and a limit is reached on any line.
const NEEDS_NO_SOURCE = /`|\/(?:storage|public|private)\/|[0-9a-f]{16}\.|\blimit/;

// Hashing costs more than all the rest, and most failures are of a few kinds.
const remembered = new Map<string, Group>();

/** The key holds the contract and all that the title is made from, so a group agrees on them. */
export function groupOf(errorCode: number | null, headline: Headline, frame: Frame | null): Group {
  const template = shortened(templateOf(headline), MAX_TEMPLATE_LENGTH);
  const contract = frame?.contract ?? null;
  const source = frame?.source ?? null;
  const shape =
    source !== null && isBare(headline, template) ? sourceShape(singleLine(source), contract !== null) : '';
  const key = [errorCode ?? '', contract ?? '', template, shape].join('\n');
  return remembered.get(key) ?? remember(key, template);
}

function templateOf(headline: Headline): string {
  // Versions differ on whether a colon precedes an empty text.
  if (headline.authored) return withPlaceholders(headline.text.replace(/:$/, ''), true);
  return limitTitle(headline) ?? withPlaceholders(commonWording(headline.text), false);
}

/** Whether unrelated bugs would share this headline, as they do `overflow`. */
function isBare({ authored, code }: Headline, template: string): boolean {
  return authored ? SAYS_NOTHING.test(template) : code === null && !NEEDS_NO_SOURCE.test(template);
}

function remember(key: string, template: string): Group {
  const group = {
    groupId: bytesToHex(sha256(utf8ToBytes(key)).subarray(0, GROUP_ID_BYTES)),
    title: detached(shortened(template, MAX_SUMMARY_LENGTH)),
  };
  if (remembered.size >= MAX_REMEMBERED_GROUPS) remembered.clear();
  remembered.set(detached(key), group);
  return group;
}

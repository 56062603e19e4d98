const EMOJI_JOINER = String.raw`(?<=[\p{Extended_Pictographic}\p{Emoji_Modifier}]\ufe0f?)\u200d\p{Extended_Pictographic}`;
const INVISIBLE = String.raw`(?![\t\n]|${EMOJI_JOINER})[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]`;
/** No writing system stacks this many combining marks, and a browser takes quadratic time to place them. */
const PILE_OF_MARKS = String.raw`\p{M}{9,}`;
const UNSEEN = new RegExp(`((?:${INVISIBLE}|${PILE_OF_MARKS})+)`, 'u');

/** The time to lay out one paragraph grows faster than its length, above all where directions alternate. */
const BLOCK_CHARACTERS = 2000;

function spell(character: string): string {
  const digits = (character.codePointAt(0) ?? 0).toString(16);
  return digits.length > 4 ? `\\u{${digits}}` : `\\u${digits.padStart(4, '0')}`;
}

/** Splits a text into parts. Those at odd positions were invisible or misleading, and are now escapes. */
export function spelledParts(text: string): string[] {
  return text.split(UNSEEN).map((part, position) => (position % 2 ? Array.from(part, spell).join('') : part));
}

/** Cuts the first `length` characters into blocks: after a line if possible, and never in a surrogate pair. */
export function blocksOf(text: string, length: number): string[] {
  const blocks: string[] = [];
  const end = Math.min(length, text.length);
  for (let start = 0; start < end;) {
    const most = text.slice(start, Math.min(start + BLOCK_CHARACTERS, end));
    const cut = (start + most.length < end && most.lastIndexOf('\n') + 1) || most.length;
    const splitsPair = (text.codePointAt(start + cut - 1) ?? 0) > 0xffff;
    const next = start + cut + Number(splitsPair);
    blocks.push(text.slice(start, next));
    start = next;
  }
  return blocks;
}

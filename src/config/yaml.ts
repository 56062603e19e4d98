import { Composer, isMap, isNode, isPair, isScalar, Lexer, Parser, visit } from 'yaml';
import type { CST, Document, ErrorCode, Scalar } from 'yaml';
import { invalidArgument } from '../base/errors.js';
import { readTextFile } from '../base/files.js';
import { lineAt } from '../base/text.js';

const MAX_DEPTH = 14;
/** Each of the 1,000 keep rules may use the same filters. */
const MAX_ALIASES = 1000;
const STRING_TAG = 'tag:yaml.org,2002:str';
const NO_BREAK_SPACE = '\u00a0';

/** The library's own messages quote the file, which may hold secrets. */
const SYNTAX_PROBLEMS: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'a backslash in double quotes begins no known escape; write it twice',
  BAD_INDENT: 'a bracket is not closed, or a line is not indented like its neighbours',
  BLOCK_AS_IMPLICIT_KEY: 'a line is indented too far, or a value that holds ": " is not in quotes',
  MISSING_CHAR: 'a closing quote or bracket, a comma, a colon or a space is missing',
  MULTILINE_IMPLICIT_KEY: 'a name has no ": " after it, a line is indented too far, or a comment has no "#"',
  TAB_AS_INDENT: 'a tab indents a line; use spaces',
};
const DROPPED_WORD = 'a value begins with "!" or "&", and YAML would drop its first word; put it in quotes';
const MISPLACED = 'something is out of place; put a value with [ ] { } , * & ! | > @ % or quotes in quotes';

/** YAML would take these as part of an unquoted value, which is hardly what the writer meant. */
const UNQUOTED_PROBLEMS: readonly [RegExp, string][] = [
  [/^[“”„‘’]/, 'a text begins with a curly quote; put it in straight quotes'],
  [/\s(;|\/[/*])|^\/\/?[*\s]/, 'only "# " begins a comment; put a value with ";", "//" or "/*" in quotes'],
];

/** What a value may hold, which decides how strictly its writing is checked. */
export interface ValueTraits {
  /** No later check would notice that the value was misread. */
  readonly isFreeText?: boolean;
  /** The value is a list whose items are each checked later, so it may run over several lines. */
  readonly mayWrap?: boolean;
}

type Refuse = (offset: number | undefined, problem: string) => never;

/**
 * Reads YAML or JSON. Every scalar is a string, so that an id of digits alone is not rounded; only `null` is null,
 * and a blank value is undefined. `traitsOf` gets the keys that lead to a value, outermost first. `problemOf` may
 * refuse an outermost key, so that the error gives its line.
 */
export function readYamlFile(
  path: string,
  label: string,
  maxMiB: number,
  traitsOf: (keys: string[]) => ValueTraits,
  problemOf?: (key: string, value: unknown) => string | undefined,
): unknown {
  const text = readTextFile(path, label, maxMiB).replace(/\r\n?/g, '\n');
  const refuse: Refuse = (offset, problem) => {
    throw invalidArgument(`${label}, line ${lineAt(text, offset ?? 0)}: ${problem}`);
  };
  // Text that was copied from a web page may be indented with no-break spaces.
  const document = parseDocument(text.replaceAll(NO_BREAK_SPACE, ' '), refuse);
  if (!document) return undefined;
  const usedAnchors = new Set<string>();
  visit(document, { Alias: (_position, { source }) => void usedAnchors.add(source) });
  visit(document, {
    Map(_position, { items }) {
      const names = new Set<unknown>();
      for (const { key, value } of items) {
        const { value: name, range } = key as Scalar;
        if (names.has(name)) refuse(range?.[0], 'a name is repeated; keep one');
        if (!value) refuse(range?.[0], 'a name has no ": " after it; put a value with a comma in quotes');
        names.add(name);
      }
    },
    Alias(_position, { source, range }, parents) {
      if (parents.some((node) => isNode(node) && node.anchor === source))
        refuse(range?.[0], 'an alias lies within the value that it names');
    },
    Scalar(position, scalar, parents) {
      if ((scalar.tag && scalar.tag !== STRING_TAG) || (scalar.anchor && !usedAnchors.has(scalar.anchor)))
        refuse(scalar.range?.[0], DROPPED_WORD);
      const keys = parents.filter(isPair).map(({ key }) => String(key));
      const problem = misreadingOf(scalar, text, position === 'key' ? {} : traitsOf(keys));
      if (problem) refuse(scalar.range?.[0], problem);
      if (scalar.value === null && scalar.source === '') scalar.value = undefined;
    },
  });
  const content = contentOf(document, label);
  for (const { key, value } of isMap(document.contents) ? document.contents.items : []) {
    const problem = problemOf?.(String(key), isScalar(value) ? value.value : value);
    if (problem) refuse((key as Scalar).range?.[0], problem);
  }
  return content;
}

function contentOf(document: Document, label: string): unknown {
  try {
    return document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch {
    throw invalidArgument(
      `${label} has a value that begins with "*" and names no anchor, or over ${MAX_ALIASES} aliases of one value; put such a value in quotes`,
    );
  }
}

/** Does what the library's `parseDocument` does, but stops early where deep nesting would overflow its stack. */
function parseDocument(text: string, refuse: Refuse): Document | undefined {
  function* tokens(parser = new Parser()): Generator<CST.Token> {
    for (const lexeme of new Lexer().lex(text)) {
      yield* parser.next(lexeme);
      // The stack also holds the document and the innermost value.
      if (parser.stack.length > MAX_DEPTH + 2) refuse(parser.offset, `it is nested over ${MAX_DEPTH} deep`);
    }
    yield* parser.end();
  }
  // The library's own check for repeated keys takes quadratic time.
  const composer = new Composer({
    schema: 'failsafe',
    customTags: ['null'],
    stringKeys: true,
    uniqueKeys: false,
  });
  const documents = [...composer.compose(tokens(), true, text.length)];
  for (const { pos, code } of documents.flatMap(({ errors }) => errors))
    refuse(pos[0], SYNTAX_PROBLEMS[code] ?? MISPLACED);
  const [first, second] = documents.filter(({ contents }) => !isScalar(contents) || contents.source !== '');
  return second ? refuse(second.range[0], 'a second document begins; remove its "---"') : first;
}

/** Says why YAML would read a scalar otherwise than it looks to someone who does not know YAML. */
function misreadingOf(
  { type, range }: Scalar,
  text: string,
  { isFreeText, mayWrap }: ValueTraits,
): string | undefined {
  const [start, end, endWithComment] = range ?? [];
  const written = text.slice(start, end);
  if (isFreeText && !type?.startsWith('BLOCK') && written.includes(NO_BREAK_SPACE))
    return 'a text holds a no-break space; type a space, or \\u00a0 in double quotes';
  if (type !== 'PLAIN') return undefined;
  if (isFreeText && /^[ \t]*#\S/.test(text.slice(end, endWithComment)))
    return '"#" may be part of the value; put the value in quotes, or a space after "#"';
  const [, problem] = UNQUOTED_PROBLEMS.find(([pattern]) => pattern.test(written)) ?? [];
  if (problem || mayWrap || !written.includes('\n')) return problem;
  return 'a value runs on into the next line; unindent that line, or put the value in quotes';
}

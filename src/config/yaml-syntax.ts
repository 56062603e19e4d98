import { Composer, CST, isScalar, Lexer, Parser, type ErrorCode, type ParsedNode } from 'yaml';

export const MAX_DEPTH = 14;
export const TOO_DEEP = `it is nested more than ${MAX_DEPTH} deep`;
/** The parser's stack also holds the document and the innermost value. */
const MAX_STACK = MAX_DEPTH + 2;

/** A problem at an offset of a file. It repeats nothing of the file, which may hold secrets. */
export class Flaw extends Error {
  constructor(
    readonly offset: number,
    problem: string,
  ) {
    super(problem);
  }
}

const PAIRS = 'write one "name: value" on each line, and put a value that holds ": " in quotes';
const MISPLACED =
  'something is out of place; put a value with [ ] { } , * & ! | > or quotes in single quotes';

/** The library's own messages quote the text. */
const PROBLEMS: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'a backslash in double quotes begins no known escape; write it twice',
  BAD_INDENT: 'a bracket is not closed, or a line is not indented like its neighbours',
  BAD_SCALAR_START: 'a value begins with a mark that YAML reserves; put it in quotes',
  BLOCK_AS_IMPLICIT_KEY: `a line is indented too far, or has two names; ${PAIRS}`,
  MISSING_CHAR: 'a closing quote or bracket, a comma, a colon or a space is missing',
  MULTILINE_IMPLICIT_KEY: `a name has no ": " after it, or a line is indented too far; ${PAIRS}`,
  TAB_AS_INDENT: 'a tab indents a line; use spaces',
};

/** The tree of the one document in `text`, or undefined if there is none. Fails with a `Flaw`. */
export function parseYaml(text: string): ParsedNode | undefined {
  // The library would compare each key with every other.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false, logLevel: 'error' });
  const documents = Array.from(composer.compose(tokensOf(text), true, text.length));
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) throw new Flaw(error.pos[0], PROBLEMS[error.code] ?? MISPLACED);
  const [first, second] = documents.flatMap(({ contents }) =>
    contents && !(isScalar(contents) && contents.source === '') ? [contents] : [],
  );
  if (second) throw new Flaw(second.range[0], 'a second document begins; remove the "---" before it');
  return first;
}

function* tokensOf(text: string): Generator<CST.Token> {
  const parser = new Parser();
  let previous = '';
  for (const lexeme of new Lexer().lex(text)) {
    if (previous === CST.SCALAR) checkUnquoted(lexeme, parser.offset);
    previous = lexeme;
    yield* parser.next(lexeme);
    // Building the document recurses, and running out of stack there can abort the process.
    if (parser.stack.length > MAX_STACK) throw new Flaw(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

/** YAML would take these for text. */
function checkUnquoted(lexeme: string, offset: number): void {
  if (lexeme.startsWith('```')) throw new Flaw(offset, 'a Markdown fence was copied along; remove it');
  // `//host/share` is a path.
  if (/^\/\/(?![\w.-]+\/)|^\/\*/.test(lexeme)) throw new Flaw(offset, 'a comment must begin with "# "');
}

/** A place in Cadence source. */
export interface Site {
  /** A transaction id, or `<address>.<Contract>`. */
  readonly location: string;
  readonly line: number;
  readonly indent: string;
  /** One line or several. `«` and `»` enclose what is underlined; without them, all of it is. */
  readonly source: string;
}

/** Source as Cadence quotes it. Columns count from 0, and the end is inclusive. */
export interface Excerpt {
  readonly firstLine: number;
  readonly lines: readonly string[];
  readonly startColumn: number;
  readonly endColumn: number;
}

const MAX_QUOTED_LENGTH = 500;

export function excerptOf({ line, indent, source }: Site): Excerpt {
  const marked = source.includes('«') ? source : `«${source}»`;
  const [before = '', underlined = '', after = ''] = marked.split(/[«»]/);
  const upToEnd = before + underlined;
  return {
    firstLine: line,
    lines: (upToEnd + after).split('\n').map((text) => indent + text),
    startColumn: indent.length + before.length,
    endColumn: indent.length + upToEnd.length - upToEnd.lastIndexOf('\n') - 2,
  };
}

/** Blanks as wide as the excerpt's last line number. */
export function gutterOf({ firstLine, lines }: Excerpt): string {
  return ' '.repeat(String(firstLine + lines.length - 1).length);
}

function shortened(line: string): string {
  return line.length > MAX_QUOTED_LENGTH ? `${line.slice(0, MAX_QUOTED_LENGTH)}... ` : line;
}

function underline({ lines, startColumn, endColumn }: Excerpt, mark: string): string {
  // When several lines end left of where they began, Cadence underlines from there to past the first line.
  const [from, to] = endColumn < startColumn ? [endColumn, lines[0]?.length ?? 0] : [startColumn, endColumn];
  const lead = (lines.at(-1) ?? '').slice(0, from).replace(/[^\t]/g, ' ');
  return lead + mark.repeat(Math.min(to, MAX_QUOTED_LENGTH - 1) - from + 1);
}

/** An error is underlined with `^`, and a note on it with `-`. */
export function printExcerpt(excerpt: Excerpt, mark: '^' | '-', remark?: string): string {
  const gutter = gutterOf(excerpt);
  const quoted = excerpt.lines
    .map(
      (text, offset) =>
        `${String(excerpt.firstLine + offset).padStart(gutter.length)} | ${shortened(text)}\n`,
    )
    .join('');
  return `${gutter} |\n${quoted}${gutter} | ${underline(excerpt, mark)}${remark === undefined ? '' : ` ${remark}`}\n`;
}

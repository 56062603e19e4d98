/** A place in Cadence source. */
export interface Site {
  /** A transaction id, or `<address>.<Contract>`. */
  readonly location: string;
  readonly line: number;
  readonly indent: string;
  /** One line or several. `«` and `»` enclose what is underlined; without them, all of it is. */
  readonly source: string;
}

const MAX_QUOTED_LENGTH = 500;

function shortened(line: string): string {
  return line.length > MAX_QUOTED_LENGTH ? `${line.slice(0, MAX_QUOTED_LENGTH)}... ` : line;
}

/** Quotes source as Cadence does. An error is underlined with `^`, and a note on it with `-`. Columns count from 0. */
export function excerptOf(
  site: Site,
  mark = '^',
  remark?: string,
): Record<'text' | 'gutter' | 'position', string> {
  const { line, indent, source } = site;
  const marked = source.includes('«') ? source : `«${source}»`;
  const [before = '', underlined = '', after = ''] = marked.split(/[«»]/);
  const upToEnd = before + underlined;
  const lines = (upToEnd + after).split('\n').map((text) => indent + text);
  const gutter = ' '.repeat(String(line + lines.length - 1).length);
  const quoted = lines.map(
    (text, at) => `${String(line + at).padStart(gutter.length)} | ${shortened(text)}\n`,
  );

  const firstColumn = indent.length + before.length;
  const lastColumn = indent.length + upToEnd.length - upToEnd.lastIndexOf('\n') - 2;
  // When several lines end left of where they began, Cadence underlines from there to past the first line.
  const [from, to] =
    lastColumn < firstColumn ? [lastColumn, lines[0]?.length ?? 0] : [firstColumn, lastColumn];
  const lead = (lines.at(-1) ?? '').slice(0, from).replace(/[^\t]/g, ' ');
  const underline = lead + mark.repeat(Math.min(to, MAX_QUOTED_LENGTH - 1) - from + 1);
  const text = `${gutter} |\n${quoted.join('')}${gutter} | ${underline}${remark === undefined ? '' : ` ${remark}`}\n`;
  return { text, gutter, position: `:${line}:${firstColumn}` };
}

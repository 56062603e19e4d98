import { printable } from '../base/text.js';

/** Excel spills a longer cell into the rows below, where its quotes no longer hold. */
const MAX_CELL_LENGTH = 32_000;

/** A spreadsheet whose separator is `;` also begins a cell after a `;`, tab or line break within quotes. */
const FORMULA_START = /^(?=\s*[=+\-@＝＋－＠])|(?<=[;\t\n]"?)(?=[=+@]|-(?!->))/g;
/** An id that happens to read as a number would lose its digits. */
const LONG_NUMBER = /^(?=.{16})\d+(e\d+)?$/;

export type Cell = string | number | boolean | null | undefined;

/** Tells Excel that the file is UTF-8. */
export const BYTE_ORDER_MARK = '\ufeff';

/** Formats one record, with its line end. Formulas and control characters in its cells are defused. */
export function csvLine(cells: readonly Cell[]): string {
  return `${cells.map(csvCell).join(',')}\r\n`;
}

function csvCell(cell: Cell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const whole = printable(cell.slice(0, MAX_CELL_LENGTH + 1)).replace(FORMULA_START, "'");
  const text =
    whole.length > MAX_CELL_LENGTH ? `${whole.slice(0, MAX_CELL_LENGTH).toWellFormed()} [cut]` : whole;
  if (LONG_NUMBER.test(text)) return `'${text}`;
  return /^[\w.:-]*$/.test(text) ? text : `"${text.replaceAll('"', '""')}"`;
}

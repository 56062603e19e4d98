import { printable } from '../base/text.js';

/** Excel spills a longer cell into the rows below, where its quotes no longer hold. */
const MAX_CELL_LENGTH = 32_000;

/** Where `;` is the separator, a spreadsheet also begins a cell after one, or a tab or line break, in quotes. */
const FORMULA_START = /^(?=\s*[=+\-@＝＋－＠])|(?<=[;\t\n]"?)(?=[=+@]|-(?!->))/g;
/** An id that happens to read as a number would lose its digits. */
const LONG_NUMBER = /^(?=.{16})\d+(e\d+)?$/;

export type Cell = string | number | boolean | null | undefined;

/** Tells Excel that the file is UTF-8. */
export const BYTE_ORDER_MARK = '\ufeff';

/** One record, with its line end. No cell is a formula, and none holds what a terminal would obey. */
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

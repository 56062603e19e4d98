import { oneLine } from '../base/text.js';

const GAP = '  ';
const MIN_LAST_WIDTH = 30;

export interface Column<Item> {
  readonly title: string;
  readonly text: (item: Item) => string | number | null;
  readonly isNumber?: boolean;
}

/** Lays out pages of one table. Columns only widen, and the last one is cut to what is left of `width`. */
export class Table<Item> {
  private readonly widths: number[] = [];

  constructor(
    private readonly columns: readonly Column<Item>[],
    private readonly width: number,
  ) {}

  /** Formats one page. The first page also gets the row of titles. */
  lines(items: readonly Item[]): string[] {
    const rows = items.map((item) =>
      this.columns.map(({ text }) => oneLine(String(text(item) ?? '-'), Infinity)),
    );
    if (this.widths.length === 0) rows.unshift(this.columns.map(({ title }) => title));
    for (const row of rows)
      row.forEach((cell, column) => (this.widths[column] = Math.max(this.widths[column] ?? 0, cell.length)));
    return rows.map((row) => this.line(row));
  }

  private line(row: readonly string[]): string {
    const cells = row.slice(0, -1).map((cell, column) => {
      const width = this.widths[column] ?? 0;
      return this.columns[column]?.isNumber ? cell.padStart(width) : cell.padEnd(width);
    });
    const start = cells.join(GAP) + GAP;
    const last = row.at(-1) ?? '';
    const room = Math.max(MIN_LAST_WIDTH, this.width - start.length);
    return start + (last.length > room ? oneLine(last, room - '...'.length) : last);
  }
}

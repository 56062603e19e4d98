import { CorruptionError } from '../../corruption.js';

export interface TableLimits {
  readonly rows: number;
  /** The length of all rows together, in UTF-16 code units. */
  readonly totalLength: number;
}

/** Strings that records refer to by number. A number never changes its meaning and is never reused. */
export class Table {
  readonly #values = new Map<number, string>();
  readonly #numbers = new Map<string, number>();
  totalLength = 0;

  constructor(
    readonly limits: TableLimits,
    public nextNumber = 0,
  ) {}

  get rows(): number {
    return this.#values.size;
  }

  numberOf(value: string): number | undefined {
    return this.#numbers.get(value);
  }

  valueAt(number: number): string {
    const value = this.#values.get(number);
    if (value === undefined) throw new CorruptionError(`template or executor ${number} is missing`);
    return value;
  }

  set(number: number, value: string): void {
    this.#values.set(number, value);
    this.#numbers.set(value, number);
    this.totalLength += value.length;
    this.nextNumber = Math.max(this.nextNumber, number + 1);
  }

  /** No new record gets this number, but earlier states of the store can still be read. */
  retire(number: number): void {
    this.#numbers.delete(this.valueAt(number));
  }

  /** Forgets a retired number, once no open snapshot can refer to it. */
  drop(number: number): void {
    this.totalLength -= this.valueAt(number).length;
    this.#values.delete(number);
  }
}

/** The rows that one commit adds. The table itself is untouched until `apply`. */
export class TableDraft {
  readonly added = new Map<string, number>();
  #addedLength = 0;

  constructor(private readonly table: Table) {}

  get nextNumber(): number {
    return this.table.nextNumber + this.added.size;
  }

  numberOf(value: string): number | undefined {
    return this.table.numberOf(value) ?? this.added.get(value);
  }

  /** Undefined if the table is full. */
  add(value: string): number | undefined {
    const { limits, rows, totalLength } = this.table;
    if (rows + this.added.size >= limits.rows) return undefined;
    if (totalLength + this.#addedLength + value.length > limits.totalLength) return undefined;
    const number = this.nextNumber;
    // The string is copied, because a slice of a longer string keeps all of that string alive.
    this.added.set(Buffer.from(value).toString(), number);
    this.#addedLength += value.length;
    return number;
  }

  apply(): void {
    for (const [value, number] of this.added) this.table.set(number, value);
  }
}

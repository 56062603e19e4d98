import type { HeightRange, Ranges } from '../../base/ranges.js';

type Value = Sql | number | string | boolean | null | Buffer | readonly (number | string | boolean | null)[];

/** A statement, or a part of one. Whole numbers go into its text, where they let the planner skip partitions. */
export class Sql {
  constructor(
    private readonly texts: readonly string[],
    private readonly values: readonly Value[] = [],
  ) {}

  /** Every value that is no number becomes a parameter. */
  render(parameters: unknown[] = []): { text: string; values: unknown[] } {
    const place = (value: Value | undefined): string => {
      if (value === undefined) return '';
      if (value instanceof Sql) return value.render(parameters).text;
      if (typeof value !== 'number') return `$${parameters.push(value)}`;
      if (!Number.isInteger(value)) throw new RangeError(`${value} is no whole number`);
      return `(${BigInt(value)})`;
    };
    return { text: this.texts.map((text, at) => text + place(this.values[at])).join(''), values: parameters };
  }
}

export function sql(texts: TemplateStringsArray, ...values: Value[]): Sql {
  return new Sql(texts, values);
}

export function identifier(name: string): Sql {
  return new Sql([`"${name.replaceAll('"', '""')}"`]);
}

export function joined(parts: readonly Sql[], separator: ', ' | '; ' | ' and '): Sql {
  return new Sql([...parts.map((_, at) => (at === 0 ? '' : separator)), ''], parts);
}

/** Joins the conditions with AND. An empty list is true. */
export function allOf(conditions: readonly (Sql | false)[]): Sql {
  return joined([sql`true`, ...conditions.filter((condition) => condition !== false)], ' and ');
}

export function between(column: Sql, { from, to }: HeightRange): Sql {
  return sql`${column} between ${from} and ${to}`;
}

/** A table `r` with a row (low, high) for each range. */
export function rangeTable(ranges: Ranges): Sql {
  const [lows, highs] = [ranges.map(({ from }) => from), ranges.map(({ to }) => to)];
  return sql`unnest(${lows}::bigint[], ${highs}::bigint[]) as r (low, high)`;
}

type Column<Item> = readonly [
  type: 'bigint' | 'boolean' | 'text',
  valueOf: (item: Item) => number | string | boolean | null,
];

/** A table `given` with a row for each item, sent as one parameter for each column. */
export function givenTable<Item>(items: readonly Item[], columns: Record<string, Column<Item>>): Sql {
  const arrays = Object.values(columns).map(
    ([type, valueOf]) => sql`${items.map(valueOf)}::${new Sql([type])}[]`,
  );
  return sql`unnest(${joined(arrays, ', ')}) as given (${joined(Object.keys(columns).map(identifier), ', ')})`;
}

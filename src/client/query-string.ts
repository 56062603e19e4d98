export type Query = Readonly<Record<string, string | number | readonly string[] | null | undefined>>;

/** `?a=1&b=2`, or nothing if no value is given. A list is joined by commas. */
export function queryString(query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value === undefined || value === null ? [] : [[name, String(value)]],
  );
  // Colons are legal here, and times are easier to read with them.
  return given.length > 0 ? `?${new URLSearchParams(given).toString().replaceAll('%3A', ':')}` : '';
}

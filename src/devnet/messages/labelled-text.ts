/** Text that remembers what went into it, so that its labels never depend on a parser. */
export interface LabelledText {
  readonly text: string;
  /** In the order of the text, with repeats. */
  readonly codes: readonly number[];
  readonly contracts: readonly string[];
  /** Where its first error is: null outside any contract, undefined if it locates no error. */
  readonly failedIn?: string | null;
}

/** A plain string adds no label, whatever it looks like. */
export type Part = LabelledText | string;

export function concat(...parts: Part[]): LabelledText {
  const labelled = parts.filter((part) => typeof part !== 'string');
  return {
    text: parts.map((part) => (typeof part === 'string' ? part : part.text)).join(''),
    codes: labelled.flatMap(({ codes }) => codes),
    contracts: labelled.flatMap(({ contracts }) => contracts),
    failedIn: labelled.find(({ failedIn }) => failedIn !== undefined)?.failedIn,
  };
}

export function joined(parts: readonly Part[], separator: string): LabelledText {
  return concat(...parts.flatMap((part, index) => (index === 0 ? [part] : [separator, part])));
}

export function coded(code: number, ...detail: Part[]): LabelledText {
  return concat({ text: `[Error Code: ${code}] `, codes: [code], contracts: [] }, ...detail);
}

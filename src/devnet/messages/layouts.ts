/** A place in Cadence source, with the line that is quoted there. */
export interface Frame {
  /** A transaction id, or `<address>.<Contract>`. */
  readonly location: string;
  readonly line: number;
  readonly source: string;
}

export type Stage =
  | 'transaction verification'
  | 'checking sequence number'
  | 'transaction preprocess'
  | 'transaction execute'
  | 'storage limit check';

const INDENT = 8;

export const HELP_FOOTER =
  '\nWas this error unhelpful?\nConsider suggesting an improvement here: https://github.com/onflow/cadence/issues.\n';

export function coded(code: number, detail: string): string {
  return `[Error Code: ${code}] ${detail}`;
}

/** The current wrapper, which repeats the code of the root cause at the front. */
export function wrapped(rootCode: number, stage: Stage, detail: string): string {
  return coded(rootCode, `error caused by: 1 error occurred:\n\t* ${stage} failed: ${detail}\n\n`);
}

export function excerpt({ location, line, source }: Frame, hint?: string): string {
  const gutter = ' '.repeat(String(line).length);
  const indent = ' '.repeat(INDENT);
  return [
    `${gutter}--> ${location}:${line}:${INDENT}`,
    `${gutter} |`,
    `${line} | ${indent}${source}`,
    `${gutter} | ${indent}${'^'.repeat(source.length)}${hint === undefined ? '' : ` ${hint}`}`,
    '',
  ].join('\n');
}

export function errorAt(headline: string, frame: Frame, hint?: string): string {
  return `error: ${headline}\n${excerpt(frame, hint)}`;
}

/** `parts` are call frames, outermost first, and then errors. */
export function executionFailed(...parts: string[]): string {
  return `Execution failed:\n${parts.join('\n')}`;
}

export function cadenceError(...parts: string[]): string {
  return coded(1101, `cadence runtime error: ${executionFailed(...parts)}`);
}

/** What most failures look like: a Cadence error while the transaction runs, in the current wrapper. */
export function runtimeFailure(...parts: string[]): string {
  return wrapped(1101, 'transaction execute', cadenceError(...parts));
}

/** A Cadence error as nodes wrote it before the wrapper. */
export function unwrappedFailure(...parts: string[]): string {
  return coded(1101, `cadence runtime error ${executionFailed(...parts)}`);
}

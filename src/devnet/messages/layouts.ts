import { coded, concat, joined, type LabelledText, type Part } from './labelled-text.js';

/**
 * How nodes have written errors, newest first: with Cadence's advice and footer, in the wrapper alone,
 * with a code but no wrapper, and with neither.
 */
export type Era = 'advising' | 'wrapped' | 'unwrapped' | 'uncoded';

export type Stage =
  | 'transaction verification'
  | 'checking sequence number'
  | 'transaction preprocess'
  | 'transaction execute'
  | 'storage limit check';

const HELP_FOOTER =
  '\nWas this error unhelpful?\nConsider suggesting an improvement here: https://github.com/onflow/cadence/issues.\n';

export function hasWrapper(era: Era): boolean {
  return era === 'advising' || era === 'wrapped';
}

export function atStage(stage: Stage, error: LabelledText): LabelledText {
  return concat(`${stage} failed: `, error);
}

/** The wrapper repeats the innermost code of the first error at the front. */
export function wrapper(first: LabelledText, ...others: LabelledText[]): LabelledText {
  const rootCode = first.codes.at(-1);
  if (rootCode === undefined) throw new RangeError('only an error with a code can be wrapped');
  const count = others.length === 0 ? '1 error' : `${others.length + 1} errors`;
  const bullets = joined([first, ...others], '\n\t* ');
  return {
    ...coded(rootCode, `error caused by: ${count} occurred:\n\t* `, bullets, '\n\n'),
    failedIn: first.failedIn ?? null,
  };
}

/** `blocks` are call frames, outermost first, and then errors. */
export function executionFailed(era: Era, blocks: readonly Part[]): LabelledText {
  return concat('Execution failed:\n', joined(blocks, '\n'), era === 'advising' ? HELP_FOOTER : '');
}

export function cadenceError(era: Era, blocks: readonly Part[]): LabelledText {
  const report = executionFailed(era, blocks);
  if (era === 'uncoded') return report;
  return coded(1101, era === 'unwrapped' ? 'cadence runtime error ' : 'cadence runtime error: ', report);
}

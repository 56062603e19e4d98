import { distance } from 'fastest-levenshtein';
import { plainName } from '../base/json.js';
import { OPTION_NAMES, type OptionName } from './options.js';

/** The option that a key means, in any of `rest-addr`, `restAddr`, `REST_ADDR` and `--rest-addr`. */
export function optionNamed(key: string): OptionName | undefined {
  const wanted = plainName(key);
  return OPTION_NAMES.find((name) => plainName(name) === wanted);
}

/** The candidate that `word` was probably meant to be. */
export function nearest<Name extends string>(word: string, candidates: readonly Name[]): Name | undefined {
  const typed = plainName(word).slice(0, 100);
  const [best] = candidates
    .map((name) => ({ name, edits: distance(typed, plainName(name)) }))
    .sort((a, b) => a.edits - b.edits);
  if (best && best.edits < typed.length && best.edits <= Math.max(2, typed.length / 4)) return best.name;
  const isPartOf = (whole: string, part: string): boolean => part.length >= 3 && whole.includes(part);
  return candidates.find((name) => isPartOf(plainName(name), typed));
}

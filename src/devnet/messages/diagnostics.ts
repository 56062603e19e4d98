import { excerptOf, type Site } from './excerpt.js';
import { concat, type LabelledText, type Part } from './labelled-text.js';

export interface Remarks {
  /** The text that follows the carets. */
  readonly hint?: string;
  /** Other lines of the same program. */
  readonly notes?: readonly { readonly site: Site; readonly remark: string }[];
  readonly migration?: string;
  /** A page of the language reference. */
  readonly documentation?: string;
}

function arrow(location: string, { gutter = '', position = '' } = {}): LabelledText {
  const contracts = location.includes('.') ? [`A.${location}`] : [];
  return { text: `${gutter}--> ${location}${position}\n`, codes: [], contracts };
}

/** Excerpts go in the order of their lines, and the arrow names the first, even if that is a note. */
export function callFrame(site: Site, { hint, notes = [] }: Remarks = {}): LabelledText {
  const parts: Part[] = [];
  let previousLine: number | undefined;
  for (const quoted of [{ site, remark: hint }, ...notes].sort((a, b) => a.site.line - b.site.line)) {
    const excerpt = excerptOf(quoted.site, quoted.site === site ? '^' : '-', quoted.remark);
    if (previousLine === undefined) parts.push(arrow(quoted.site.location, excerpt));
    else if (quoted.site.line > previousLine + 1) parts.push(`${excerpt.gutter}... \n`);
    parts.push(excerpt.text);
    previousLine = quoted.site.line;
  }
  return concat(...parts);
}

function error(headline: Part, place: LabelledText): LabelledText {
  return { ...concat('error: ', headline, '\n', place), failedIn: place.contracts[0] ?? null };
}

export function errorAt(headline: Part, site: Site, remarks: Remarks = {}): LabelledText {
  const { migration, documentation } = remarks;
  return concat(
    error(headline, callFrame(site, remarks)),
    migration === undefined ? '' : `\n  Migration note: ${migration}\n`,
    documentation === undefined
      ? ''
      : `\n  See documentation at: https://cadence-lang.org/docs/language/${documentation}\n`,
  );
}

/** An error in a program whose source the printer does not have. */
export function errorWithoutExcerpt(headline: Part, site: Site): LabelledText {
  return error(headline, arrow(site.location, excerptOf(site)));
}

export function errorWithoutPosition(headline: Part, location: string): LabelledText {
  return error(headline, arrow(location));
}

/** An error that only introduces the next one, which is where the failure is. */
export function leadIn(headline: string, site: Site): LabelledText {
  return concat(`error: ${headline}\n`, callFrame(site));
}

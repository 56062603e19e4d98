import { memoised } from './memo.js';
import { detached, matchFrom, shortened } from './text.js';

export interface Frame {
  /** The location as it is printed, without line and column: a transaction id, or `<address>.<Name>`. */
  readonly location: string;
  /** The contract as `A.<16 lower-case hex digits>.<Name>`, or null if the location is no contract. */
  readonly contract: string | null;
  readonly line: number | null;
  readonly column: number | null;
  /** The first quoted line, without the gutter. It keeps its indent, which `column` counts. */
  readonly source: string | null;
  /** The headline that this frame sits under; null for a caller's frame. */
  readonly error: string | null;
  /** Whether the cause of the failure is here. It is true for at most one frame. */
  readonly failing: boolean;
}

/** Says where a frame is printed, so that the rest of it can be read on demand. It keeps the message in memory. */
export interface FrameSite {
  readonly text: string;
  /** What follows the arrow lies between `locationStart` and `lineEnd`. */
  readonly locationStart: number;
  readonly lineEnd: number;
  readonly contract: string | null;
  readonly error: string | null;
}

// Cadence itself cuts a quoted line at 500 bytes.
const MAX_QUOTE_LENGTH = 600;

const POSITION = /:(\d{1,9}):(\d{1,9})$/;
// This matches the rest of a line that may name a contract. `CONTRACT_LOCATION` then decides, once for each name.
const CONTRACT_LINE = /[^\S\n]*(?:A\.|0x)?(\w{16}\.\w{1,256})(?::\d{1,9}:\d{1,9})?[^\S\n]*(?:\n|$)/y;
const CONTRACT_LOCATION = /^([0-9a-fA-F]{16})\.([A-Za-z_]\w*)$/;
const FIRST_QUOTED_LINE = /\n(?:[ \t]*\|[ \t\r]*\n)?[ \t]*\d{1,9} \| ?([^\n]*)/y;

const contractNamed = memoised((location: string): string | null => {
  const [, address, name] = CONTRACT_LOCATION.exec(location) ?? [];
  return address === undefined ? null : `A.${address.toLowerCase()}.${name}`;
});

export function frameSite(
  text: string,
  locationStart: number,
  lineEnd: number,
  error: string | null,
): FrameSite {
  const location = matchFrom(CONTRACT_LINE, text, locationStart)?.[1];
  const contract = location === undefined ? null : contractNamed(location);
  return { text, locationStart, lineEnd, contract, error };
}

export function readFrame(site: FrameSite, failing: boolean): Frame {
  const printed = site.text.slice(site.locationStart, site.lineEnd).trim();
  const position = POSITION.exec(printed);
  // Lines count from 1: `:0:0` is how Cadence prints an unknown position.
  const line = Number(position?.[1] ?? 0);
  const source = sourceAt(site);
  return {
    location: detached(shortened(printed.slice(0, position?.index), MAX_QUOTE_LENGTH)),
    contract: site.contract,
    line: line === 0 ? null : line,
    column: line === 0 ? null : Number(position?.[2]),
    source: source === null ? null : detached(source),
    error: site.error === null ? null : detached(site.error),
    failing,
  };
}

/** Gives the first quoted line, as a slice of the message. */
export function sourceAt({ text, lineEnd }: FrameSite): string | null {
  const source = matchFrom(FIRST_QUOTED_LINE, text, lineEnd)?.[1];
  return source === undefined ? null : shortened(source.trimEnd(), MAX_QUOTE_LENGTH);
}

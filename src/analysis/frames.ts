import { detached, shortened } from './text.js';

export interface Frame {
  /** As printed, without the position: a transaction id, or `<address>.<Name>`. */
  readonly location: string;
  /** `A.<16 lower-case hex digits>.<Name>`. */
  readonly contract: string | null;
  readonly line: number | null;
  readonly column: number | null;
  /** The first quoted line, without the gutter. It keeps its indent, which `column` counts. */
  readonly source: string | null;
  /** The headline that this frame sits under; null for a caller's frame. */
  readonly error: string | null;
  /** Whether the cause of the failure is here. True for at most one frame. */
  readonly failing: boolean;
}

// Cadence itself cuts a quoted line at 500 bytes.
const MAX_QUOTE_LENGTH = 600;

const POSITION = /:(\d{1,9}):(\d{1,9})$/;
const CONTRACT_LOCATION = /^(?:A\.|0x)?([0-9a-fA-F]{16})\.([A-Za-z_]\w{0,255})$/;
const FIRST_QUOTED_LINE = /\n(?:[ \t]*\|[ \t\r]*\n)?[ \t]*\d{1,9} \| ?([^\n]*)/y;

/** `place` is what follows the arrow, on a line of `text` that ends at `lineEnd`. */
export function readFrame(place: string, text: string, lineEnd: number, error: string | null): Frame {
  const printed = place.trim();
  const position = POSITION.exec(printed);
  const location = detached(shortened(printed.slice(0, position?.index), MAX_QUOTE_LENGTH));
  // Lines count from 1: `:0:0` is how Cadence prints an unknown position.
  const line = Number(position?.[1] ?? 0);

  FIRST_QUOTED_LINE.lastIndex = lineEnd;
  const source = FIRST_QUOTED_LINE.exec(text)?.[1];
  return {
    location,
    contract: contractAt(location),
    line: line === 0 ? null : line,
    column: line === 0 ? null : Number(position?.[2]),
    source: source === undefined ? null : detached(shortened(source.trimEnd(), MAX_QUOTE_LENGTH)),
    error: error === null ? null : detached(error),
    failing: false,
  };
}

function contractAt(location: string): string | null {
  const [, address, name] = CONTRACT_LOCATION.exec(location) ?? [];
  return address === undefined ? null : `A.${address.toLowerCase()}.${name}`;
}

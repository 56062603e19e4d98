import { frameSite, type FrameSite } from './frames.js';
import { authoredHeadline, nodeHeadline, unframedAuthoredHeadline, type Headline } from './headline.js';
import { AUTHORED_TEXT, TRACE_OPENING } from './markers.js';
import { matchesAt } from './text.js';

/** The codes and frames of all bullets of one message. */
export interface Collected {
  /** The codes are in order, and may repeat. */
  readonly codes: number[];
  readonly frames: FrameSite[];
}

export interface Cause {
  readonly headline: Headline;
  readonly frame: FrameSite | null;
}

// Quoted source always follows a gutter, such as `12 |`.
const GUTTER = /\d{0,9} ?\|/y;
/** This is more than Cadence's deepest call stack prints. Beyond it, only the frame of the cause is kept. */
const MAX_FRAMES = 5000;
const ARROW = '-->';
const ERROR = 'error:';
const TRACE_OR_AUTHORED = new RegExp(`(${TRACE_OPENING.source})|${AUTHORED_TEXT.source}`);
const LOCATION_WITHOUT_ARROW = /^\s*[0-9a-f]{16}\.\w{1,256}:\d{1,9}:\d{1,9}\s*$/;
const LEAD_IN = /^cannot (?:deploy invalid contract|update contract `\w*`)$/;

/** Reads one bullet into `collected`, and returns its cause unless it has nothing but wrappers. */
export function readTrace(text: string, collected: Collected): Cause | null {
  return new TraceReader(text, collected).read();
}

/** Gives the offsets, in ascending order, of the last `count` line breaks after `start` that an arrow follows. */
function lastArrowLines(text: string, start: number, count: number): number[] {
  const offsets: number[] = [];
  for (let at = text.indexOf('\n', start); at >= 0; at = text.indexOf('\n', at + 1)) {
    if (text.startsWith(ARROW, endOfIndent(text, at + 1))) offsets.push(at);
  }
  return offsets.length > count ? offsets.slice(-count) : offsets;
}

function endOfIndent(text: string, lineStart: number): number {
  let end = lineStart;
  while (end < text.length && (text[end] === ' ' || text[end] === '\t')) end++;
  return end;
}

class TraceReader {
  private position = 0;
  private lineEnd = -1;
  /** Where the present prose began, which is text that the node wrote. It is null between a frame and the next error. */
  private proseStart: number | null = 0;
  /** Whether the present prose began with `error:`. */
  private inError = false;
  private inTrace = false;
  /** The number of errors that quote a whole trace. Each prints its own frame after that trace. */
  private enclosingErrors = 0;
  private cause: Cause | null = null;
  /** The innermost text that only leads up to a cause. It stands in if the message ends before the cause. */
  private leadIn: Headline | null = null;
  private lastFrame: FrameSite | null = null;

  constructor(
    private readonly text: string,
    private readonly collected: Collected,
  ) {}

  read(): Cause | null {
    while (this.position < this.text.length) this.readLine();
    this.endProseWithoutFrame(this.text.length);
    return this.cause ?? (this.leadIn && { headline: this.leadIn, frame: this.lastFrame });
  }

  private readLine(): void {
    const start = this.position;
    // One line can hold many trace openings; looking for its end after each would be quadratic.
    if (this.lineEnd < start) this.lineEnd = this.endOfLine(start);
    this.position = this.lineEnd + 1;

    const { text } = this;
    const mark = endOfIndent(text, start);
    if (text.startsWith(ARROW, mark)) {
      this.addFrame(mark + ARROW.length, this.lineEnd, this.endProse(start));
    } else if (text.startsWith(ERROR, mark)) {
      this.endProseWithoutFrame(start);
      this.proseStart = mark + ERROR.length;
      this.inError = true;
      this.readProse(this.proseStart);
    } else if (this.proseStart !== null) {
      if (matchesAt(GUTTER, text, mark)) this.endProseWithoutFrame(start);
      else this.readProse(start);
    }
  }

  private readProse(start: number): void {
    const line = this.text.slice(start, this.lineEnd);
    const turn = TRACE_OR_AUTHORED.exec(line);
    if (turn === null) {
      if (this.inTrace && start === this.proseStart && !this.inError && LOCATION_WITHOUT_ARROW.test(line)) {
        this.addFrame(start, this.lineEnd, this.endProse(start));
      }
      return;
    }
    this.leadIn = this.endProse(start + turn.index) ?? this.leadIn;
    const opening = turn[1];
    if (opening === undefined) {
      this.readAuthored(start + turn.index);
      return;
    }
    if (this.inTrace && this.inError && opening.startsWith('Execution')) this.enclosingErrors++;
    this.inTrace = true;
    this.inError = false;
    this.position = this.proseStart = start + turn.index + opening.length;
  }

  /**
   * A panic ends the program, so nothing follows it but its own frame and those of enclosing errors.
   * Counting frames from the end therefore passes over whatever the text imitates.
   */
  private readAuthored(start: number): void {
    const { text } = this;
    this.position = text.length;
    const arrows = lastArrowLines(text, start, 1 + this.enclosingErrors);
    if (arrows.length === 0) {
      this.cause ??= { headline: unframedAuthoredHeadline(text.slice(start)), frame: null };
    }
    for (const [position, arrow] of arrows.entries()) {
      const locationStart = text.indexOf('>', arrow) + 1;
      const headline = position === 0 ? authoredHeadline(text.slice(start, arrow)) : null;
      this.addFrame(locationStart, this.endOfLine(locationStart), headline);
    }
  }

  private addFrame(locationStart: number, lineEnd: number, headline: Headline | null): void {
    if (
      this.collected.frames.length >= MAX_FRAMES &&
      (headline === null || this.cause !== null || LEAD_IN.test(headline.text))
    )
      return;
    this.lastFrame = frameSite(this.text, locationStart, lineEnd, headline?.summary ?? null);
    this.collected.frames.push(this.lastFrame);
    if (headline !== null) this.addError(headline, this.lastFrame);
  }

  private addError(headline: Headline, frame: FrameSite | null): void {
    if (LEAD_IN.test(headline.text)) this.leadIn = headline;
    // Errors after the first are its siblings, and often its consequences.
    else this.cause ??= { headline, frame };
  }

  private endProseWithoutFrame(end: number): void {
    const headline = this.endProse(end);
    if (headline === null) return;
    if (this.inError) this.addError(headline, null);
    else this.leadIn = headline;
  }

  /** Collects the codes in the present prose, and returns what else it says. */
  private endProse(end: number): Headline | null {
    if (this.proseStart === null) return null;
    const prose = this.text.slice(this.proseStart, end).trim();
    this.proseStart = null;
    if (prose === '') return null;
    const headline = nodeHeadline(prose, this.collected.codes);
    return headline.text === '' ? null : headline;
  }

  private endOfLine(from: number): number {
    const end = this.text.indexOf('\n', from);
    return end < 0 ? this.text.length : end;
  }
}

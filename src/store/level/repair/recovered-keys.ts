import { unlessDamaged } from '../../corruption.js';
import { stripChecksum } from '../codec/bytes.js';
import { UNKNOWN_SEQUENCE, type Version } from '../files/version.js';
import { keysUnder, type Prefix } from '../keys.js';
import { UNLISTED, type KeySpan, type Source } from './folder-scan.js';

/** The latest surviving version of a key, with the depth of the file that holds it. */
export interface RecoveredKey extends Version {
  readonly depth: number;
}

/** A position among the versions of one source. */
class Cursor {
  at: Version | undefined;
  readonly #rest: Iterator<Version, unknown>;

  constructor(
    readonly source: Source,
    from: Buffer,
  ) {
    this.#rest = source.versions(from)[Symbol.iterator]();
    do this.advance();
    while (this.at && this.at.key.compare(from) < 0);
  }

  advance(): void {
    const next = this.#rest.next();
    this.at = next.done ? undefined : next.value;
  }
}

/** Merges the surviving keys of a damaged store, as LevelDB would. It holds only a few tables in memory at a time. */
export class RecoveredKeys {
  constructor(
    private readonly sources: readonly Source[],
    readonly holes: readonly KeySpan[],
  ) {}

  /** Whether a hole may have held a later version of the key than `found`. */
  isInDoubt(key: Buffer, found: RecoveredKey | undefined, holes = this.holes): boolean {
    return holes.some(
      ({ firstKey, lastKey, depth }) =>
        depth <= (found?.depth ?? Infinity) && firstKey.compare(key) <= 0 && lastKey.compare(key) >= 0,
    );
  }

  /** Whether a hole reaches these records, or one of them fails its checksum. */
  mayLackUnder(prefix: Prefix): boolean {
    if (this.holes.some((hole) => reaches(hole, prefix))) return true;
    for (const found of this.under(prefix)) if (found.value && !recordIn(found)) return true;
    return false;
  }

  /** Yields the keys of a prefix in order, deleted ones included. */
  *under(prefix: Prefix): Generator<RecoveredKey, undefined> {
    const { gte, lt } = keysUnder(prefix);
    const waiting = this.sources
      .filter((source) => reaches(source, prefix))
      .sort((a, b) => b.firstKey.compare(a.firstKey));
    let cursors: Cursor[] = [];
    for (;;) {
      let key = lt;
      for (const { at } of cursors) if (at && at.key.compare(key) < 0) key = at.key;
      const source = waiting.at(-1);
      if (source && source.firstKey.compare(key) <= 0) {
        waiting.pop();
        cursors = [...cursors.filter(({ at }) => at), new Cursor(source, gte)];
        continue;
      }
      const latest = takeLatest(cursors, key);
      if (key === lt || !latest) return undefined;
      yield latest;
    }
  }

  /** Yields the records that pass their checksum. `bytes` is the value without it. */
  *wholeUnder(prefix: Prefix): Generator<RecoveredKey & { bytes: Buffer }> {
    for (const found of this.under(prefix)) {
      const bytes = recordIn(found);
      if (bytes) yield { bytes, ...found };
    }
  }

  /** Finds keys of one prefix, which must be asked for in ascending order. */
  finder(prefix: Prefix): (key: Buffer) => RecoveredKey | undefined {
    const rest = this.under(prefix);
    let { value: at } = rest.next();
    return (key) => {
      while (at && at.key.compare(key) < 0) at = rest.next().value;
      return at?.key.equals(key) ? at : undefined;
    };
  }
}

/** The value without its checksum. Undefined if it fails that, or if the key was deleted. */
export function recordIn({ key, value }: Version): Buffer | undefined {
  return value && unlessDamaged(() => stripChecksum(key, value));
}

function reaches({ firstKey, lastKey }: KeySpan, prefix: Prefix): boolean {
  return (firstKey[0] ?? 0) <= prefix && (lastKey[0] ?? 0) >= prefix;
}

/** Returns the latest version of the key, and moves every cursor past it. */
function takeLatest(cursors: readonly Cursor[], key: Buffer): RecoveredKey | undefined {
  let numbered: RecoveredKey | undefined;
  let rescued: RecoveredKey | undefined;
  for (const cursor of cursors) {
    const { depth } = cursor.source;
    for (; cursor.at?.key.equals(key); cursor.advance()) {
      const { sequence } = cursor.at;
      if (sequence > (numbered?.sequence ?? UNKNOWN_SEQUENCE)) numbered = { depth, ...cursor.at };
      else if (sequence === UNKNOWN_SEQUENCE && (!rescued || depth < rescued.depth))
        rescued = { depth, ...cursor.at };
    }
  }
  if (!rescued || !numbered) return rescued ?? numbered;
  // A rescued version has no sequence number, so only the depth of its table can prove that it is the later one.
  const isLater = rescued.depth < numbered.depth && numbered.depth !== UNLISTED;
  return isLater ? { ...rescued, sequence: numbered.sequence + 1 } : numbered;
}

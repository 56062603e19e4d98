import { isAlias, isScalar, isSeq, type ParsedNode, type Scalar, type YAMLMap } from 'yaml';
import { invalidArgument } from '../base/errors.js';
import { readTextFile } from '../base/files.js';
import { Flaw, MAX_DEPTH, parseYaml, TOO_DEEP } from './yaml-syntax.js';

/** How many times its limit of size a file may grow when its aliases are written out. */
const MAX_GROWTH = 4;
const NO_BREAK_SPACE = '\u00a0';
const HARMLESS_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)$/;
const SETTING_ON_LATER_LINE = /\n[ \t]*[a-z][\w-]*(?:=|:(?!\/\/))/i;
const FOREIGN_COMMENT = /(?<=\s)(\/[/*]|;)/;
const LINE_BREAK = /\n\s*/;
const TIGHT_COMMENT = /[ \t]*#\S/y;

export interface YamlRules {
  readonly maxMiB: number;
  /** Whether any text is a valid value of this key, so that no later check would notice a misread one. */
  readonly takesAnyText: (key: string) => boolean;
  /** Whether its value may go on over several lines without quotes, because a stray line would be noticed. */
  readonly mayWrap?: (key: string) => boolean;
}

/**
 * YAML or JSON. Each object is a `Map`, and each scalar a text, null, or undefined where it was left blank.
 * Numbers stay text, so that an id of digits alone is not rounded. No error repeats any part of the file.
 */
export function readYamlFile(path: string, label: string, rules: YamlRules): unknown {
  const text = readTextFile(path, label, rules.maxMiB).replace(/\r\n?/g, '\n');
  const explained = <Result>(verdict: string, step: () => Result): Result => {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof Flaw)) throw error;
      throw invalidArgument(`${label} ${verdict}: at ${placeOf(text, error.offset)}, ${error.message}`);
    }
  };
  // Text copied from a web page may be indented with no-break spaces.
  const root = explained('is not valid YAML or JSON', () => parseYaml(text.replaceAll(NO_BREAK_SPACE, ' ')));
  return root && explained('is refused', () => new ValueReader(text, rules).readAll(root));
}

function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split('\n');
  return `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** A value, with the characters and the depth that it has once its aliases are written out. */
interface Measured {
  readonly value: unknown;
  readonly size: number;
  readonly depth: number;
}

/** Refuses what YAML allows, but would read otherwise than a person who does not know YAML meant it. */
class ValueReader {
  /** An anchor counts only after its value, so that no value can hold itself. */
  private readonly anchors = new Map<string, Measured>();
  /** The offsets of texts that have an anchor and no alias so far. */
  private readonly unusedAnchors = new Map<string, number>();

  constructor(
    private readonly text: string,
    private readonly rules: YamlRules,
  ) {}

  readAll(root: ParsedNode): unknown {
    const { value } = this.read(root, '');
    const [offset] = this.unusedAnchors.values();
    if (offset === undefined) return value;
    throw new Flaw(offset, 'a value begins with "&", which YAML would drop with its word; put it in quotes');
  }

  private read(node: ParsedNode, key: string): Measured {
    const [offset] = node.range;
    if (isAlias(node)) return this.readAlias(node.source, offset);
    if (node.tag !== undefined && !HARMLESS_TAG.test(node.tag))
      throw new Flaw(
        offset,
        'a value begins with "!", which YAML would drop with its word; put it in quotes',
      );
    const measured = isScalar(node)
      ? this.readScalar(node, key)
      : isSeq(node)
        ? this.readList(node.items, key)
        : this.readObject(node);
    if (measured.depth > MAX_DEPTH) throw new Flaw(offset, TOO_DEEP);
    const maxMiB = MAX_GROWTH * this.rules.maxMiB;
    if (measured.size > maxMiB * 2 ** 20)
      throw new Flaw(offset, `its aliases make it larger than ${maxMiB} MiB; use fewer`);
    if (node.anchor) this.anchors.set(node.anchor, measured);
    if (node.anchor && isScalar(node)) this.unusedAnchors.set(node.anchor, offset);
    return measured;
  }

  private readAlias(anchor: string, offset: number): Measured {
    this.unusedAnchors.delete(anchor);
    const measured = this.anchors.get(anchor);
    if (measured) return measured;
    throw new Flaw(offset, 'a value begins with "*", but is no alias of an earlier one; put it in quotes');
  }

  private readList(nodes: readonly ParsedNode[], key: string): Measured {
    const items = nodes.map((node) => this.read(node, key));
    return around(
      items.map(({ value }) => value),
      items,
    );
  }

  private readObject({ items }: YAMLMap.Parsed): Measured {
    const object = new Map<string, unknown>();
    const parts: Measured[] = [];
    for (const pair of items) {
      const [offset] = pair.key.range;
      const name = this.read(pair.key, '');
      if (typeof name.value !== 'string') throw new Flaw(offset, 'a name is missing, or is no text');
      if (object.has(name.value)) throw new Flaw(offset, 'a name is repeated; each must be unique');
      if (!pair.value)
        throw new Flaw(offset, 'a name has no ": " after it; put a value that holds a comma in quotes');
      const content = this.read(pair.value, name.value);
      object.set(name.value, content.value);
      parts.push(name, content);
    }
    return around(object, parts);
  }

  private readScalar({ source, type, tag, range: [start, end] }: Scalar.Parsed, key: string): Measured {
    const written = this.text.slice(start, end);
    const isPlain = type === 'PLAIN';
    if (isPlain) this.checkPlain(written, start, key);
    if (key !== '' && this.rules.takesAnyText(key)) {
      TIGHT_COMMENT.lastIndex = end;
      if (isPlain && TIGHT_COMMENT.test(this.text))
        throw new Flaw(end, '"#" may be part of the value; put the value in quotes, or a space after "#"');
      if (type !== 'BLOCK_LITERAL' && type !== 'BLOCK_FOLDED' && written.includes(NO_BREAK_SPACE))
        throw new Flaw(start, 'a text holds a no-break space; type a space, or \\u00a0 in double quotes');
    }
    const isNull = isPlain && !tag?.endsWith(':str') && /^(null|~|)$/i.test(source);
    const value = isNull ? (source === '' ? undefined : null) : source;
    return { value, size: source.length + 1, depth: 0 };
  }

  private checkPlain(written: string, start: number, key: string): void {
    if (/^[“”„‘’].*[“”‘’]$/s.test(written))
      throw new Flaw(start, 'a text is in curly quotes; use straight ones');
    const comment = FOREIGN_COMMENT.exec(written);
    if (comment)
      throw new Flaw(
        start + comment.index,
        '";", "//" or "/*" would become part of the value; begin a comment with "# ", or put the value in quotes',
      );
    if (SETTING_ON_LATER_LINE.test(written))
      throw new Flaw(
        start,
        'a value runs on into a line that looks like a setting; write "name: value" there',
      );
    const lineBreak = LINE_BREAK.exec(written);
    if (lineBreak && key !== '' && !this.rules.mayWrap?.(key))
      throw new Flaw(
        start + lineBreak.index + lineBreak[0].length,
        'this line would join the value above; write "name: value" here, or put the whole value in quotes',
      );
  }
}

function around(value: unknown, parts: readonly Measured[]): Measured {
  return {
    value,
    size: parts.reduce((sum, { size }) => sum + size, 1),
    depth: 1 + parts.reduce((most, { depth }) => Math.max(most, depth), 0),
  };
}

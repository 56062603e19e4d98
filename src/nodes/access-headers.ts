import { unescape } from 'node:querystring';
import { invalidArgument } from '../base/errors.js';

const MAX_LENGTH = 8192;
/** The names that both gRPC and HTTP allow, and a value in printable ASCII. */
const HEADER = /^([\w.-]+) *:[ \t]*([!-~][ -~]*)$/;
/** These names belong to HTTP or gRPC. gRPC takes the value of a name that ends in `-bin` for bytes. */
const RESERVED =
  /^(host|te|connection|upgrade|keep-alive|transfer-encoding|http2-settings|proxy-connection|(content|grpc|sec-websocket)-.*|.*-bin)$/;
/** A shorter value, or a shorter part of one such as "Bearer", is no key and could be found in any text. */
const MIN_SECRET_LENGTH = { value: 4, part: 8 };

/** What `--access-header` adds to each call to an Access node. The fields are private so that no log can print them. */
export class AccessHeaders {
  readonly #values: Readonly<Record<string, string>>;
  readonly #secrets: readonly string[];

  /** Each line is `Name: value`. No error repeats any part of one. */
  constructor(lines: readonly string[] = [], label = '--access-header') {
    const values = new Map<string, string>();
    for (const line of lines) {
      const [, given = '', value] = HEADER.exec(line.trim()) ?? [];
      const name = given.toLowerCase();
      if (!value) throw invalidArgument(`${label} must be "Name: value", in quotes and in printable ASCII`);
      if (RESERVED.test(name))
        throw invalidArgument(`${label} names a header that belongs to HTTP or gRPC itself; leave that out`);
      if (values.has(name)) throw invalidArgument(`${label} gives one name twice; keep one`);
      values.set(name, value);
    }
    if (lines.join('').length > MAX_LENGTH)
      throw invalidArgument(`${label} is longer than ${MAX_LENGTH} characters in all; check its values`);
    this.#values = Object.fromEntries(values);
    this.#secrets = [...values.values()].flatMap((value) => [
      ...(value.length >= MIN_SECRET_LENGTH.value ? [value] : []),
      ...value.split(/[\s,;:="]+/).filter((part) => part.length >= MIN_SECRET_LENGTH.part),
    ]);
  }

  /** The values by header name, in lower case. */
  get values(): Readonly<Record<string, string>> {
    return this.#values;
  }

  get isEmpty(): boolean {
    return Object.keys(this.#values).length === 0;
  }

  /** Whether a node's text repeats a key, as it is or percent-encoded. */
  areIn(text: string): boolean {
    const decoded = unescape(text);
    return this.#secrets.some((secret) => text.includes(secret) || decoded.includes(secret));
  }

  /** Removes the keys from a node's text. */
  hideIn(text: string): string {
    const hidden = this.#secrets.reduce((rest, secret) => rest.replaceAll(secret, '...'), text);
    return this.areIn(hidden) ? 'a text that repeats --access-header' : hidden;
  }
}

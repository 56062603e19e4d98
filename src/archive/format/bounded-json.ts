/** Enough for a block with 100,000 failures, and for a manifest of 100,000 chunks. */
const MAX_VALUES = 2_000_000;

const [QUOTE, BACKSLASH, COMMA, BRACE, BRACKET] = Buffer.from('"\\,{[');

/** Long texts are cheap to parse, but megabytes of `[],` would fill the heap. */
export function hasTooManyValues(json: Buffer): boolean {
  if (json.length <= MAX_VALUES) return false;
  let values = 0;
  let isInText = false;
  for (let position = 0; position < json.length && values <= MAX_VALUES; position++) {
    const byte = json[position];
    if (byte === QUOTE) isInText = !isInText;
    else if (byte === BACKSLASH) position++;
    else if (!isInText && (byte === COMMA || byte === BRACE || byte === BRACKET)) values++;
  }
  return values > MAX_VALUES;
}

/** Its errors quote nothing from the input, which may be a stranger's. */
export function parseBoundedJson(json: Buffer): unknown {
  if (hasTooManyValues(json)) throw new Error(`it holds more than ${MAX_VALUES} values`);
  try {
    return JSON.parse(json.toString());
  } catch (cause) {
    throw new Error('it is not JSON', { cause });
  }
}

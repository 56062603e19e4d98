import { isUtf8 } from 'node:buffer';

/** The UTF-8 bytes of U+FFFD, read as Latin-1. */
const REPLACEMENT_BYTES = '\xef\xbf\xbd';

/** Decodes a message as Execution nodes do: each run of bytes that are not UTF-8 becomes one `?`. */
export function decodeMessage(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  // The decoder marks invalid bytes with U+FFFD, so the message's own are kept away from it.
  return bytes
    .toString('latin1')
    .split(REPLACEMENT_BYTES)
    .map((part) =>
      Buffer.from(part, 'latin1')
        .toString()
        .replace(/\ufffd+/g, '?'),
    )
    .join('\ufffd');
}

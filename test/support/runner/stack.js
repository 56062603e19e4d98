import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';

/** A stack with the lines of the TypeScript sources. Node's own is slower, and Jest hides some of its frames. */
export function formatStack(error, frames) {
  return [Error.prototype.toString.call(error), ...frames.map(formatFrame)].join('\n    at ');
}

function formatFrame(frame) {
  const url = frame.getFileName() ?? '';
  if (!/^file:.*\.ts(\?|$)/.test(url)) return String(frame);
  const [line, column] = [frame.getLineNumber(), frame.getColumnNumber()];
  const entry = findSourceMap(url)?.findEntry(line - 1, column - 1);
  if (entry?.originalLine === undefined) return String(frame);
  const place = `${fileURLToPath(url)}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
  return String(frame).replace(`${url}:${line}:${column}`, () => place);
}

import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';

/** A path that no shell has seen. Taken by the letter, a misread one would begin a new store elsewhere. */
export function parsePath(text: string, name: string): string {
  const refusal = (problem: string): Error => invalidArgument(`${name} is ${quote(text)}, ${problem}`);
  if (/\p{Cc}/u.test(text))
    throw refusal('with a control character; within double quotes, write each backslash twice');
  if (/^(\$[{(a-z_]|%\w+%|~[a-z_][\w.-]*\/)/i.test(text))
    throw refusal('which only a shell would expand; write the path out, or put ./ before it');
  if (/^postgres(ql)?:/i.test(text))
    throw invalidArgument(`${name} takes a path; give a database as --database-url`);
  if (/^[a-z][a-z\d+.-]+:\/\//i.test(text)) throw refusal('which is a URL; give a path on this machine');
  if (/;(\s|$)|,$/.test(text) && !existsSync(text))
    throw refusal('which seems to end in a separator or a comment; remove that, or create the path first');
  if (!/^~($|\/)/.test(text)) return text;
  if (existsSync(text)) throw refusal('which also lies in a folder named ~ here; write the path out');
  return join(homedir(), text.slice(1));
}

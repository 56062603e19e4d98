import { invalidArgument, messageOf } from '../../base/errors.js';
import { checkNames, parseFilter } from '../../query/arguments.js';
import type { Criteria } from '../../query/filter.js';
import { CRITERIA_PARAMETERS } from '../../schema/parameters.js';
import { httpUrl, type Kind } from './kinds.js';

/** A parameter of the search routes. The text goes on as it is, and is checked where it is answered. */
export function parameter(placeholder: string, isList = false): Kind<string> {
  return { placeholder, isList, parse: (text) => text };
}

/** As in the query of a search: `error_code=1101&contract=0x01`. */
export const criteria: Kind<Criteria> = {
  placeholder: 'QUERY',
  parse(text, name) {
    const query = new URLSearchParams(text.replace(/\s*([&=])\s*/g, '$1'));
    const names = [...query.keys()];
    checkNames(names, CRITERIA_PARAMETERS, `${name}, as in error_code=1101&q=balance,`);
    const repeated = names.find((parameter, position) => names.indexOf(parameter) < position);
    if (repeated) throw invalidArgument(`${name} gives ${repeated} more than once`);
    try {
      return parseFilter(Object.fromEntries(query)).criteria;
    } catch (cause) {
      throw invalidArgument(`in ${name}, ${messageOf(cause)}`, { cause });
    }
  },
};

/** Its path may be a secret, so the error never repeats it. */
export const secretUrl: Kind<URL> = {
  placeholder: 'URL',
  parse(text, name) {
    try {
      return httpUrl.parse(text, name);
    } catch {
      throw invalidArgument(`${name} must be an http or https URL, without a user name or password`);
    }
  },
};

const SECRET_PREFIX = 'whsec_';

/** The key that signs. The error never repeats it. */
export const webhookKey: Kind<Buffer> = {
  placeholder: 'SECRET',
  parse(text, name) {
    if (!text.startsWith(SECRET_PREFIX)) return Buffer.from(text);
    const encoded = text.slice(SECRET_PREFIX.length);
    if (/^[A-Za-z\d+/]{2,}={0,2}$/.test(encoded)) return Buffer.from(encoded, 'base64');
    throw invalidArgument(`${name} begins with ${SECRET_PREFIX}, so the rest must be base64`);
  },
};

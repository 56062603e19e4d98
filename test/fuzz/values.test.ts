// Each parser is compared with a slow model that takes its text apart in another way.
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import fc from 'fast-check';
import { parseDuration, parseSize } from '../../src/base/quantities.js';
import { parseAddress, parseId } from '../../src/model/ids.js';
import { parseMoment } from '../../src/model/query/range.js';
import { formatAddress, parseNodeAddress } from '../../src/nodes/address.js';
import { fuzz, REFUSED, unlessRefused } from './run.js';
import { typos } from './text-edits.js';

const DAY_MS = 86_400_000;

/** `model` gives undefined for what must be refused. */
function compare(name, parse, model, samples, words) {
  const inputs = typos(fc.noBias(fc.constantFrom(...samples)), words);
  fuzz(
    `a mistyped ${name} is refused, or means what it says`,
    { runs: 500, outcomes: [REFUSED, 'read'], inputs },
    async ({ damaged }) => {
      const read = await unlessRefused(() => parse(damaged, 'it'));

      deepStrictEqual(read, model(damaged) ?? REFUSED);
      return read === REFUSED ? REFUSED : 'read';
    },
  );
}

const isMadeOf = (text, characters) => text !== '' && [...text].every((one) => characters.includes(one));
const isDecimal = (text) => isMadeOf(text, '0123456789.') && !Number.isNaN(Number(text));
const isHex = (text) => isMadeOf(text, '0123456789abcdef');

const UNITS = new Map(
  Object.entries({ ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 36e5, d: DAY_MS }),
);

function duration(text) {
  if (text.trim() === '0') return 0;
  const words = text
    .trim()
    .toLowerCase()
    .split(/ *([a-zµ]+) */);
  const units = words.filter((_, at) => at % 2 === 1);
  const mayMeanMonths = text.includes('M') && units.every((unit) => unit === 'm' || unit === 'd');
  const isSound =
    words.pop() === '' && words.every((word, at) => (at % 2 ? UNITS.has(word) : isDecimal(word)));
  if (!isSound || mayMeanMonths || units.length === 0) return undefined;
  return units.reduce((sum, unit, at) => sum + Number(words[2 * at]) * UNITS.get(unit), 0);
}

compare(
  'duration',
  parseDuration,
  duration,
  ['500ms', '1h30m', '30d', '1.5s', '2m3us', '0'],
  [...'019.,-+e hmMsSdµnw', '٣'],
);

function size(text) {
  const [amount, unit = '', rest = ''] = text
    .trim()
    .toLowerCase()
    .split(/ *([a-z]+)/);
  const factors = ['k', 'm', 'g', 't'].flatMap((prefix, at) => [
    [`${prefix}b`, 1000 ** (at + 1)],
    [`${prefix}ib`, 1024 ** (at + 1)],
  ]);
  const factor = new Map([['', 1], ['b', 1], ...factors]).get(unit);
  const isSound =
    isDecimal(amount) &&
    !amount.split('.').includes('') &&
    rest === '' &&
    text.trim().toLowerCase().endsWith(unit) &&
    text.split(/[a-z]+/i).length <= 2;
  return isSound && factor ? Math.round(amount * factor) : undefined;
}

compare('size', parseSize, size, ['64MiB', '1.5 GB', '1024', '2tb'], [...'019.,-e kKmibB']);

function time(text) {
  const [, y, mo, d, h = 0, mi = 0, s = 0, fraction = '', zone = 'z'] =
    /^(\d{4})-(\d\d)-(\d\d)(?:[t ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(z|[ +-]\d\d:?\d\d))?$/.exec(
      text.toLowerCase(),
    ) ?? [];
  const isLeap = (year) => year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const months = [31, isLeap(y) ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
  const [zoneHours, zoneMinutes] = zone === 'z' ? [0, 0] : [+zone.slice(1, 3), +zone.slice(-2)];
  if (!(d >= 1 && d <= months[mo - 1] && h < 24 && mi < 60 && s < 60 && zoneHours < 24 && zoneMinutes < 60))
    return undefined;
  let days = months.slice(0, mo - 1).reduce((sum, length) => sum + length, d - 1);
  for (let year = Math.min(y, 1970); year < Math.max(y, 1970); year++)
    days += Math.sign(y - 1970) * (isLeap(year) ? 366 : 365);
  const offset = (zone[0] === '-' ? -1 : 1) * (zoneHours * 60 + zoneMinutes);
  return {
    at: days * DAY_MS + ((h * 60 + +mi - offset) * 60 + +s) * 1000 + Math.ceil(fraction.padEnd(9, '0') / 1e6),
  };
}

function moment(text) {
  if (!text.startsWith('-')) return time(text);
  const ms = duration(text.slice(1));
  return ms === undefined ? undefined : { agoMs: Math.round(ms) };
}

compare(
  'time',
  (text, name) => parseMoment(text, name, 'start'),
  moment,
  ['2024-02-29', '2100-02-28T23:59:59.9991Z', '0001-12-31 04:50+23:30', '1969-10-30t20:00:00-0800', '-24h'],
  [...'012346', ...'9-:.+ TZ'],
);

const bare = (text) => text.trim().toLowerCase().replace(/^0x/, '');
const HEX_WORDS = [...'09afAFgxX ', '0x', 'ａ', '\u0161'];

compare(
  'id',
  parseId,
  (text) => (bare(text).length === 64 && isHex(bare(text)) ? bare(text) : undefined),
  ['1e'.repeat(32), `0x${'AB'.repeat(32)}`],
  HEX_WORDS,
);

function address(text) {
  const digits = bare(text);
  const fits = digits.length === 16 || (digits.length < 16 && digits.length < text.trim().length);
  return fits && isHex(digits) ? digits.padStart(16, '0') : undefined;
}

compare('address', parseAddress, address, ['1654653399040A61', '0x1', '0x0000000000000012'], HEX_WORDS);

fuzz(
  "a node's mistyped address is refused, or is printed as it was typed",
  {
    runs: 300,
    outcomes: [REFUSED, 'read'],
    inputs: typos(fc.constantFrom('an.example:9000', 'grpcs://[::1]:443/', '10.0.0.5:65535'), [
      ...'09aZ:[]/@.-%s',
    ]),
  },
  async ({ damaged }) => {
    const read = await unlessRefused(() => parseNodeAddress(damaged, 'it'));
    if (read === REFUSED) return REFUSED;
    const typed = damaged
      .toLowerCase()
      .replace(/^grpc:\/\/|\/$/g, '')
      .replace(/:0+(?=\d+$)/, ':');

    strictEqual(`${read.tls ? 'grpcs://' : ''}${formatAddress(read)}`, typed);
    ok(read.port >= 1 && read.port <= 65_535);
    return 'read';
  },
);

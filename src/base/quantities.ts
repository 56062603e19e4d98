import { invalidArgument } from './errors.js';
import { counted, quote } from './text.js';

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

const MS_PER_UNIT: Record<string, number> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: HOUR_MS,
  d: DAY_MS,
};

/** Parses Go's durations, and also days, into milliseconds: `500ms`, `1h30m`, `30d`. */
export function parseDuration(text: string, name: string): number {
  const parts = text.trim().toLowerCase();
  if (parts === '0') return 0;
  // As a retention limit, six minutes in place of six months would remove nearly everything.
  if (text.includes('M') && !/[hs]/.test(parts)) {
    throw invalidArgument(
      `${name} is ${quote(text)}, where M could be months or minutes; write days as 180d, or minutes as 0h6m`,
    );
  }
  const part = /(\d+(?:\.\d*)?|\.\d+) *(ns|[uµμm]s|[smhd]) */y;
  let total = 0;
  do {
    const [, amount, unit = ''] = part.exec(parts) ?? [];
    total += Number(amount) * (MS_PER_UNIT[unit] ?? NaN);
    if (!Number.isFinite(total)) {
      throw invalidArgument(
        `${name} must be a duration with a unit, such as 500ms, 1h30m or 30d, but is ${quote(text)}`,
      );
    }
  } while (part.lastIndex < parts.length);
  return total;
}

/** Says why a valid duration or size may be meant as far more than it parses to, and gives the remedy. */
export function ambiguityIn(text: string): string | undefined {
  if (/(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d)/.test(text))
    return 'where the point could mark thousands or a fraction; write it without a point';
  if (/m *[\d.]+ *d/i.test(text)) return 'where m could be months or minutes; write it in days, as 180d';
  return undefined;
}

/** Formats a duration exactly and in words, so that no unit can be misread: `6 minutes`, `1 day 12 hours`. */
export function spellDuration(ms: number): string {
  let left = ms;
  const units = { day: DAY_MS, hour: HOUR_MS, minute: 60_000, second: 1000 };
  const parts = Object.entries(units).flatMap(([unit, length]) => {
    const amount = unit === 'second' ? left / length : Math.floor(left / length);
    left -= amount * length;
    return amount > 0 ? counted(amount, unit) : [];
  });
  return parts.join(' ');
}

/** Formats a duration in its two largest units: `3h12m`, `45s`. */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)}ms`;
  const seconds = Math.round(ms / 1000);
  const parts: [number, string][] = [
    [Math.floor(seconds / 86_400), 'd'],
    [Math.floor(seconds / 3600) % 24, 'h'],
    [Math.floor(seconds / 60) % 60, 'm'],
    [seconds % 60, 's'],
  ];
  const largest = parts.findIndex(([amount]) => amount > 0);
  const shown = parts.slice(largest, largest + 2).filter(([amount]) => amount > 0);
  return shown.map(([amount, unit]) => `${amount}${unit}`).join('');
}

/** Parses a number of bytes, or of `kB`, `MB`, `GB`, `TB` (powers of 1000), or `KiB`, `MiB`, `GiB`, `TiB` (powers of 1024). */
export function parseSize(text: string, name: string): number {
  const match = /^(\d+(?:\.\d+)?) *(?:([kmgt])(i?)b|b)?$/.exec(text.trim().toLowerCase());
  const [, amount, prefix, binary] = match ?? [];
  const power = prefix ? 'kmgt'.indexOf(prefix) + 1 : 0;
  const bytes = Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
  if (Number.isFinite(bytes)) return bytes;
  throw invalidArgument(`${name} must be a size, such as 64MiB or 2GB, but is ${quote(text)}`);
}

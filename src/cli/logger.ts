import { pino } from 'pino';
import type { Logger } from '../base/logger.js';
import type { Config } from '../config/options.js';

/** Logs to stderr: short lines on a terminal, and JSON Lines for anything else. */
export async function createLogger(level: Config['loglevel']): Promise<Logger> {
  const options = { level, base: undefined, timestamp: pino.stdTimeFunctions.isoTime };
  if (!process.stderr.isTTY) {
    return pino<never>({ ...options, formatters: { level: (label) => ({ level: label }) } }, process.stderr);
  }
  const { default: pretty } = await import('pino-pretty');
  const colorize = process.stderr.hasColors();
  return pino<never>(
    options,
    pretty({ destination: 2, sync: true, singleLine: true, colorize, translateTime: 'SYS:HH:MM:ss' }),
  );
}

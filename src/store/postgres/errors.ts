import { DatabaseError } from 'pg';
import { invalidArgument, messageOf, TxErrorsError } from '../../base/errors.js';
import { field } from '../../base/json.js';
import { oneLine } from '../../base/text.js';
import { DatabaseUnavailableError } from '../cluster-store.js';

/** SQLSTATE codes, and the classes that their first digits stand for. */
export const STATE = {
  /**
   * Failures that a retry can end: lost connections, poolers, mixed-up prepared statements, shutdowns, a demoted
   * primary, and lock conflicts.
   */
  passing: /^(08|26|28|3D|40|57|0A000|25006|25P03|42P05|53[234]|55P03)/,
  /** A wrong password, a missing database, and a server that is full or not running. TLS makes no difference. */
  refusedEitherWay: /^(28P01|3D|42|53|57)/,
  /** The server has refused the user, the password, the database, or a value in `options`. */
  loginRefused: /^(22|28|3D|42)/,
  startingUp: /^57P03/,
  lostRace: /^40/,
  lockTimeout: /^(55P03|40P01)/,
  noRights: /^42501/,
  /** A table is missing, or the schema to create one in. */
  noTable: /^(42P01|3F000)/,
  damage: /^(XX00[12]|42P01|42703|3F000|23)/,
} as const;

export function hasState(error: unknown, state: RegExp): boolean {
  const cause = error instanceof TxErrorsError ? error.cause : error;
  return cause instanceof DatabaseError && state.test(cause.code ?? '');
}

/** A host with several addresses fails with one error for each, and no text of its own. */
function reasonOf(cause: unknown): string {
  const errors = field(cause, 'errors');
  const hint = cause instanceof DatabaseError && cause.hint ? ` (${cause.hint})` : '';
  return oneLine(messageOf(Array.isArray(errors) ? errors[0] : cause) + hint);
}

export function damaged(label: string, cause: unknown): TxErrorsError {
  return new TxErrorsError(
    'store_unreadable',
    `the store in ${label} is damaged: ${reasonOf(cause)}. Keep it, as it may hold messages that exist ` +
      'nowhere else. Restore a backup, or give --database-url a new database and fill it again',
    { cause },
  );
}

/** A login, or the beginning of a transaction, has failed. Whatever the reason, a running process tries again. */
export class ConnectionRefused extends DatabaseUnavailableError {
  constructor(label: string, cause: unknown) {
    super(`the database at ${label} is not available: ${reasonOf(cause)}`, { cause });
  }
}

/** Turns the driver's error into a coded one. An error that did not come from the server means a lost connection. */
export function databaseError(label: string, cause: unknown, isWrite: boolean): TxErrorsError {
  const reason = reasonOf(cause);
  if (!(cause instanceof DatabaseError) || cause.severity === 'FATAL' || hasState(cause, STATE.passing))
    return new DatabaseUnavailableError(`the database at ${label} is not available: ${reason}`, { cause });
  if (hasState(cause, STATE.damage)) return damaged(label, cause);
  const problem = `could not ${isWrite ? 'write to' : 'read'} the store in ${label}: ${reason}`;
  const remedy = hasState(cause, STATE.noRights)
    ? "check the user's rights"
    : "see PostgreSQL's log and disk";
  return new TxErrorsError(isWrite ? 'write_failed' : 'unavailable', `${problem}; ${remedy}`, {
    cause,
    publicMessage: 'the database answers with an error',
  });
}

/** Poolers give one code to every refusal, and the driver gives none, so these match the text. */
const REFUSED = {
  certificate: /certificate|altnames/i,
  full: /too many|no more connections|connection slots|max.?client/i,
  login: /^SASL|SSL|TLS|channel_binding|authentication|password|no such|not found|not allowed|unsupported/i,
};

/** Adds the remedy to an error at the start, when a refused login means a wrong setting. */
export function openError(label: string, error: unknown): unknown {
  if (!(error instanceof TxErrorsError)) return error;
  const { cause } = error;
  const reason = reasonOf(cause);
  if (!(error instanceof ConnectionRefused))
    return hasState(error, STATE.noRights)
      ? noRights(label, `${reason}; grant CREATE on the database, or make the user own the schema`)
      : error;
  const wrong = (remedy: string): TxErrorsError =>
    invalidArgument(`cannot log in to ${label}: ${reason}; ${remedy} in --database-url`);
  const away = (remedy: string): TxErrorsError =>
    new DatabaseUnavailableError(`${error.message}; ${remedy}`, { cause });
  if (REFUSED.full.test(reason))
    return away('raise its limit on connections, or give the other processes a lower --database-connections');
  const isAnswered = !field(cause, 'syscall') && field(cause, 'code') !== 'ECONNRESET';
  if (isAnswered && REFUSED.certificate.test(reason))
    return wrong('check the host, sslrootcert, sslcert and sslkey');
  if (hasState(error, STATE.loginRefused) || (isAnswered && REFUSED.login.test(reason)))
    return wrong('check the user, password, database, sslmode and other options');
  return away('check the host and port in --database-url, and that it runs');
}

export function noRights(label: string, problem: string): TxErrorsError {
  return invalidArgument(`the user of ${label} lacks rights: ${problem}`);
}

export function newerFormat(label: string, version: number, known: number): TxErrorsError {
  return new TxErrorsError(
    'store_unreadable',
    `the store in ${label} has format version ${version}, but this program reads version ${known}; upgrade flow-tx-errors`,
  );
}

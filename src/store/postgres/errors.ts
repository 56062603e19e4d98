import { DatabaseError } from 'pg';
import { invalidArgument, messageOf, TxErrorsError } from '../../base/errors.js';
import { field } from '../../base/json.js';
import { oneLine } from '../../base/text.js';
import { StoreAway } from '../sharing.js';

/** SQLSTATE codes, and the classes that their first digits stand for. */
export const STATE = {
  /** Connections, logins, a missing database, shutdowns, a demoted primary, and conflicts that a repeat ends. */
  passing: /^(08|28|3D|40|57|25006|25P03|53[234]|55P03)/,
  loginRefused: /^(28|3D)/,
  startingUp: /^57P03/,
  lostRace: /^40/,
  lockTimeout: /^(55P03|40P01)/,
  noRights: /^42501/,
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

/** Names what the driver threw. Whatever the server did not say itself is a lost connection. */
export function databaseError(label: string, cause: unknown, isWrite: boolean): TxErrorsError {
  const reason = reasonOf(cause);
  if (!(cause instanceof DatabaseError) || hasState(cause, STATE.passing))
    return new StoreAway(`the database at ${label} is not available: ${reason}`, { cause });
  if (hasState(cause, STATE.damage)) return damaged(label, cause);
  const problem = `could not ${isWrite ? 'write to' : 'read'} the store in ${label}: ${reason}`;
  const remedy = hasState(cause, STATE.noRights)
    ? "check the user's rights"
    : "see PostgreSQL's log and disk";
  return new TxErrorsError(isWrite ? 'write_failed' : 'unavailable', `${problem}; ${remedy}`, { cause });
}

/** At the start, a refusal is a wrong setting and nothing to wait for. */
export function openError(label: string, error: unknown): unknown {
  if (!(error instanceof TxErrorsError)) return error;
  const { cause } = error;
  if (hasState(error, STATE.noRights))
    return noRights(
      label,
      `${reasonOf(cause)}; grant CREATE on the database, or make the user own the schema`,
    );
  if (hasState(error, STATE.loginRefused) || /^SASL|SSL|certificate/i.test(messageOf(cause)))
    return invalidArgument(
      `cannot log in to ${label}: ${reasonOf(cause)}; check the user, password, database and sslmode in --database-url`,
    );
  if (!(error instanceof StoreAway)) return error;
  return new StoreAway(`${error.message}; check the host and port in --database-url, and that it runs`, {
    cause,
  });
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

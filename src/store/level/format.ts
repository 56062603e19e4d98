import { TxErrorsError } from '../../base/errors.js';
import { repairCommand } from './errors.js';

export const FORMAT_VERSION = 4;
const OLDEST_VERSION = 2;

export function versionIn(format: Buffer | undefined): string | undefined {
  return /^flow-tx-errors ([1-9]\d*)$/.exec(format?.toString() ?? '')?.[1];
}

/** Gives the store's format version, or refuses a store that this program cannot read. */
export function checkFormat(format: Buffer | undefined, folder: string): number {
  const version = versionIn(format);
  if (version === undefined) {
    throw new TxErrorsError(
      'store_unreadable',
      `${folder} holds a LevelDB database that is not a flow-tx-errors store, or one that has lost its ` +
        `format record; give --datadir another folder, restore a backup, or run ${repairCommand(folder)}`,
    );
  }
  if (Number(version) > FORMAT_VERSION) {
    throw new TxErrorsError(
      'store_unreadable',
      `the store in ${folder} has format version ${version}, but this program reads version ` +
        `${FORMAT_VERSION}; upgrade flow-tx-errors, or give --datadir another folder`,
    );
  }
  if (Number(version) < OLDEST_VERSION) {
    throw new TxErrorsError(
      'store_unreadable',
      `the store in ${folder} has format version ${version}, which no release wrote and this program does not ` +
        'read; export it with the program that made it, and import that archive into a new folder',
    );
  }
  return Number(version);
}

import { TxErrorsError } from '../../base/errors.js';
import type { Batch } from './batch.js';
import { repairCommand } from './errors.js';
import { FORMAT_KEY } from './keys.js';

export const FORMAT_VERSION = 3;
const FORMAT = Buffer.from(`flow-tx-errors ${FORMAT_VERSION}`);

export function stageFormat(batch: Batch): void {
  batch.put(FORMAT_KEY, FORMAT);
}

export function versionIn(format: Buffer | undefined): string | undefined {
  return /^flow-tx-errors ([1-9]\d*)$/.exec(format?.toString() ?? '')?.[1];
}

/** Gives the version, which may be an earlier one. */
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
  return Number(version);
}

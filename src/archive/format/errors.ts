import { TxErrorsError } from '../../base/errors.js';
import { isManifestPath } from './names.js';

export function refusal(file: string, problem: string, remedy: string): TxErrorsError {
  return new TxErrorsError('bad_archive', `${file} ${problem}; ${remedy}`);
}

export function damaged(file: string, problem: string): TxErrorsError {
  const otherwise = isManifestPath(file) ? 'remove it and export again' : 'export its heights again';
  return refusal(file, problem, `restore it from a copy, or ${otherwise}`);
}

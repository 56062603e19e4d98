import { isObject } from '../../base/json.js';
import { quote } from '../../base/text.js';
import { damaged, refusal } from './errors.js';

/** The first two fields of every manifest. */
export const STAMP = { format: 'flow-tx-errors-archive', version: 2 } as const;
/** Chunks have not changed since version 1. They keep that number, so that equal blocks still give equal files. */
export const CHUNK_STAMP = { ...STAMP, version: 1 } as const;

/** Call this before any other check, because a newer version may lay its files out differently. */
export function checkStamp(file: string, value: unknown): void {
  if (!isObject(value) || value.format !== STAMP.format)
    throw damaged(file, 'is not a file of a flow-tx-errors archive');
  const { version } = value;
  if (version === STAMP.version || version === 1) return;
  if (typeof version !== 'number' || version < STAMP.version)
    throw damaged(file, `has the invalid format version ${quote(version)}`);
  throw refusal(
    file,
    `is of format version ${version}, newer than version ${STAMP.version}, which this program reads`,
    'upgrade flow-tx-errors',
  );
}

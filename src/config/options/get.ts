import * as kinds from '../value-types.js';

/** The settings of `get`. */
export const GET_OPTIONS = {
  block: { group: 'get', kind: kinds.blockRef, help: 'The block' },
  tx: { group: 'get', kind: kinds.id, help: 'The transaction. Without --block, every failure of that id' },
  index: { group: 'get', kind: kinds.index, help: "The transaction's position in --block, from 0" },
} as const;

import * as kinds from '../value-types.js';

/** Which heights, and how they are indexed. */
export const INDEXING_OPTIONS = {
  startHeight: {
    group: 'range',
    kind: kinds.heightOrOffset,
    help: "The first height, or -N for N below the head. Unless given, the Access node's first block; for verify, search, groups and export, the store's; for import, the archive's; for tail, the head",
  },
  endHeight: { group: 'range', kind: kinds.height, help: 'The last height, included' },
  liveOnly: {
    group: 'indexing',
    kind: kinds.onOff,
    default: 'false',
    help: 'Start at the head. Blocks that were sealed while the service was stopped stay missing',
  },
  rebuildSearchIndex: {
    group: 'indexing',
    kind: kinds.onOff,
    default: 'false',
    help: 'Build the search index afresh from the stored messages, while serving',
  },
  stallTimeout: {
    group: 'indexing',
    kind: kinds.duration(1),
    default: '30s',
    help: 'Report not ready once indexing has been stuck for this long. A stream waits as long for a height that is being filled',
  },
} as const;

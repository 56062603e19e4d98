import * as kinds from '../value-types.js';

/** The settings of /v1/stream. */
export const STREAM_OPTIONS = {
  maxStreams: {
    group: 'streams',
    kind: kinds.wholeNumber(0, 1_000_000),
    default: '2000',
    help: 'The most sockets of /v1/stream at once',
  },
  maxStreamReplays: {
    group: 'streams',
    kind: kinds.wholeNumber(0, 1000),
    default: '16',
    help: 'The most streams at once that began far behind the head, and have not caught up',
  },
  streamHeartbeat: {
    group: 'streams',
    kind: kinds.duration(10),
    default: '5s',
    help: "Send a heartbeat after this much silence. Keep it well below a proxy's idle timeout",
  },
  streamStallTimeout: {
    group: 'streams',
    kind: kinds.duration(10),
    default: '30s',
    help: 'Drop a reader that takes nothing, or sends no request, for this long',
  },
} as const;

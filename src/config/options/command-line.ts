import * as kinds from '../value-types.js';

/** The settings of `status` and `demo`, and those that many commands share. */
export const COMMAND_LINE_OPTIONS = {
  check: {
    group: 'status',
    kind: kinds.onOff,
    default: 'false',
    help: 'Exit 1 if any height is missing or a placeholder, or the server is not ready',
  },

  server: {
    group: 'client',
    kind: kinds.httpUrl,
    help: 'Use a running server in place of a store: its REST address, or for backfill, verify, export and import its admin address',
  },
  json: {
    group: 'client',
    kind: kinds.onOff,
    default: 'false',
    help: 'Print the REST body; for tail, one frame on each line',
  },

  messages: {
    group: 'demo',
    kind: kinds.path('FILE'),
    help: 'Make transactions fail with these texts: JSON Lines, each with a "message" field',
  },
  stopAfter: {
    group: 'demo',
    kind: kinds.duration(0),
    help: 'Exit this long after the tour, instead of waiting for Ctrl-C',
  },

  config: { group: 'general', kind: kinds.path('FILE'), help: 'Read settings from a YAML or JSON file' },
  loglevel: {
    group: 'general',
    kind: kinds.oneOf('LEVEL', ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']),
    default: 'info',
    help: 'trace, debug, info, warn, error, fatal or silent',
  },
} as const;

// Planted leaks, of the kind that the query of this module's URL names. The load must notice.
import { subscribe } from 'node:diagnostics_channel';
import { openSync } from 'node:fs';

const LEAKS = {
  heap: { everyRequests: 1, leak: () => Array(128).fill(0.5) },
  descriptors: { everyRequests: 20, leak: () => openSync('/dev/null') },
  timers: { everyRequests: 20, leak: () => setInterval(() => undefined, 3_600_000) },
};

const { everyRequests, leak } = LEAKS[new URL(import.meta.url).search.slice(1)];
const kept = [];
let requests = 0;
subscribe('http.server.request.start', () => ++requests % everyRequests === 0 && kept.push(leak()));

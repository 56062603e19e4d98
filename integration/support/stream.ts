import { openStore } from '../../src/index.js';
import { headerAt } from '../../test/store/blocks.js';
import { tempFolder } from '../../test/support/cleanup.js';
import { waitFor } from '../../test/support/wait.js';
import { serve } from './network.js';
import { openSocket } from './sockets.js';

/** A bare WebSocket on /v1/stream. A request that is a string or a buffer is sent as it is. */
export async function openStream(server, request) {
  const watched = await openSocket(server.url.replace('http', 'ws'), '/v1/stream');
  const frames = watched.messages.map((text) => JSON.parse(text));
  watched.socket.on('message', (data) => frames.push(JSON.parse(data)));
  if (typeof request === 'string' || Buffer.isBuffer(request))
    watched.socket.send(request, { binary: false });
  else if (request) watched.send(request);
  const ofType = (type) => frames.filter((frame) => frame.type === type);
  return {
    ...watched,
    frames,
    ofType,
    /** All frames of a type, once there are at least `count`. */
    atLeast: (count, type) =>
      waitFor(() => ofType(type).length >= count && ofType(type), `${count} of ${type}`),
  };
}

/** Every frame but heartbeats, once the server has closed the socket. */
export async function readStream(server, request) {
  const { closed, frames } = await openStream(server, request);
  await closed;
  return frames.filter(({ type }) => type !== 'heartbeat');
}

/** A closed store with these heights. `entriesAt` gives the failures of each. */
export async function storeWith(heights, entriesAt) {
  const datadir = tempFolder();
  const store = await openStore({ datadir });
  await Promise.all(heights.map((height) => store.store(headerAt(height), entriesAt(height))));
  await store.close();
  return datadir;
}

/** Serves a store with no nodes at all. */
export const serveHistoric = (datadir, config = {}, hooks = {}) =>
  serve({ access: {} }, { datadir, historic: true, ...config }, hooks);

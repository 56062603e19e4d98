import { resolveBounds } from '../../../src/read/stream/bounds.js';
import { FillWait } from '../../../src/read/stream/fill-wait.js';
import { encodeCursor } from '../../../src/read/stream/position.js';
import { StreamReader } from '../../../src/read/stream/reader.js';
import { parseRequest } from '../../../src/read/stream/request.js';
import { SharedSnapshot } from '../../../src/read/stream/shared-snapshot.js';

const readAlone = (store, use) => store.readForStreams((snapshot) => use(new SharedSnapshot(snapshot)));

export const stepAlone = async (store, reader) =>
  reader.finishStep(await readAlone(store, (shared) => reader.takeStep(shared)));

/** A stream without a socket, which moves only when it is told to. */
export async function connect(store, request, fillWait = new FillWait(undefined)) {
  const subscription = parseRequest(request);
  const reader = await readAlone(
    store,
    async (shared) =>
      new StreamReader(subscription, await resolveBounds(shared, subscription), shared.head, fillWait),
  );
  async function step() {
    const { frames, outcome } = await stepAlone(store, reader);
    return { frames: frames.map((parts) => JSON.parse(parts.join(''))), outcome };
  }
  return {
    reader,
    step,
    cursor: () => encodeCursor(reader.position),
    /** The frames up to where it has to wait, or ends. */
    async drain() {
      for (const all = []; ;) {
        const { frames, outcome } = await step();
        all.push(...frames);
        if (outcome !== 'behind') return all;
      }
    },
  };
}

/** A frame in a few words: `repair 5/1`, `gap 3-4 missing`. */
export function brief({ type, content, start_height, end_height, state, ...rest }) {
  if (content && 'present' in content) return `${type} ${content.block_height} ${content.state}`;
  if (content) return `${type} ${content.block_height}/${content.index}`;
  if (start_height) return `${type} ${start_height}-${end_height} ${state ?? ''}`.trim();
  if (type === 'retraction') return `${type} ${rest.block_height}/${rest.index}`;
  return `${type} ${rest.starting_height ?? rest.reason ?? ''}`.trim();
}

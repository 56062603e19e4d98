// From the sealing of a block with one failure until the last stream has it; fetching and storing it count.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startBare, startNodes, startPeer, startServer } from '../support/programs.js';
import { atMost } from '../support/report.js';
import { inTurns, millisecondsOf } from '../support/rounds.js';
import { fill } from '../support/stores.js';
import { lastHeightOf } from '../support/workload.js';

const STREAMS = 1000;
const WARM_UP = 20;
/** So that each block finds both servers idle. */
const PAUSE_MS = 20;

async function listenersOf(url) {
  const listeners = startPeer('listen', { url, streams: STREAMS });
  await listeners.read();
  return listeners;
}

function delivery(listeners, send) {
  return async () => {
    await sleep(PAUSE_MS);
    return { ms: await millisecondsOf(() => Promise.all([send(), listeners.read()])) };
  };
}

export async function streams({ size, report, folder, workload: usual }, backends) {
  const workload = usual.with({ failures: 1, isSteady: true });
  const rounds = 10 * size.rounds;
  const count = 2 + WARM_UP + rounds;
  const blocks = { blocks: workload.save(join(folder, 'live.jsonl'), count), upTo: lastHeightOf(count) };
  for (const backend of backends) {
    const place = await fill(backend.place('live'), workload, 1);
    const nodes = await startNodes({ ...blocks, unsealed: count - 1 });
    const server = await startServer('--store-tx-result-error-messages', ...place.flags, ...nodes.flags);
    const bare = await startBare('broadcast', {});
    const listeners = [
      await listenersOf(`ws://${server.rest}/v1/stream`),
      await listenersOf(`ws://${bare.address}`),
    ];
    const ourTurn = delivery(listeners[0], () => nodes.seal(1));
    await ourTurn();
    const [content] = (await server.get('/v1/transaction_errors')).errors;
    const frame = `${JSON.stringify({ type: 'message', mode: 'live', cursor: 'x'.repeat(64), content })}\n`;
    const [ours, theirs] = await inTurns(
      [ourTurn, delivery(listeners[1], () => bare.child.process.stdin.write(frame))],
      { rounds, warmUp: WARM_UP },
    );
    report.add(backend, 'A block to 1,000 streams / bare broadcast, ms', {
      ours: ours.ms,
      theirs: theirs.ms,
      target: atMost(2),
    });
    for (const child of [...listeners, server.child, bare.child, nodes.child]) await child.stop();
    await place.remove();
  }
}

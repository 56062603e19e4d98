// Lookups at a steady rate, while a server fills its history and while that is paused.
import { startNodes, startServer } from '../support/programs.js';
import { atMost, either, under } from '../support/report.js';
import { inTurns } from '../support/rounds.js';
import { DISTANCE_MS } from '../support/scene.js';

const LOOKUPS = { kind: 'rest', inFlight: 16, perSecond: 500 };
/** For the calls under way to end, or to reach their full number. */
const SETTLING_SECONDS = 0.5;

export async function latency(scene, backends) {
  const { size, report } = scene;
  const load = scene.startLoad();
  const nodes = await startNodes({ ...scene.blocks(size.stored + size.unstored), delayMs: DISTANCE_MS });
  for (const backend of backends) {
    const { place } = await scene.imported(backend, 'growing');
    const flags = ['--store-tx-result-error-messages', '--admin-addr', '127.0.0.1:0'];
    const server = await startServer(...flags, ...place.flags, ...nodes.flags);
    const ask = (seconds) => load.ask({ ...LOOKUPS, address: server.rest, seconds });
    const after = (command) => async () => {
      await server.post(`/admin/indexing/${command}`);
      await ask(SETTLING_SECONDS);
      await nodes.takeCalls();
      const { p50, p99 } = await ask(size.burstSeconds);
      return { p50, p99, blocks: ((await nodes.takeCalls()).execution ?? 0) / size.burstSeconds };
    };
    const [busy, idle] = await inTurns([after('resume'), after('pause')], { rounds: size.rounds, warmUp: 3 });
    if ((await server.get('/v1/status')).missing_blocks === 0)
      throw new Error('the backfill ended too early');
    if (idle.blocks > 0) throw new Error('the backfill did not pause');
    report.add(backend, 'p99 of lookups during a backfill / when idle, ms', {
      ours: busy.p99,
      theirs: idle.p99,
      target: either(atMost(3), under(10)),
    });
    report.add(backend, 'Their medians, ms', { ours: busy.p50, theirs: idle.p50 });
    report.add(backend, 'Blocks a second meanwhile', { ours: busy.blocks });
    await server.child.stop();
    await place.remove();
  }
}

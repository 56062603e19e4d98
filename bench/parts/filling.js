// Backfill beside flow-go's method and a bare loop, the calls that it makes, and import beside backfill.
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { OPTIONS } from '../../dist/config/options.js';
import { runCommand, startBare, startNodes, startPeer } from '../support/programs.js';
import { atLeast, atMost } from '../support/report.js';
import { inTurns, millisecondsOf } from '../support/rounds.js';
import { DISTANCE_MS } from '../support/scene.js';
import { checkHolds } from '../support/stores.js';
import { lastHeightOf, ROOT_HEIGHT } from '../support/workload.js';

const FLOW_GO_BLOCKS = 600;
const RATE_LIMIT = 200;
const UNCHECKED = '--cross-check=false';

async function backfill({ workload }, backend, nodes, count, ...flags) {
  const place = backend.place('backfilled');
  await nodes.takeCalls();
  const seconds = await runCommand('backfill', ...place.flags, ...nodes.flags, ...flags);
  const calls = await nodes.takeCalls();
  const failures = await checkHolds(place, workload, count);
  await place.remove();
  return { perSecond: count / seconds, failures, calls: calls.execution, refused: calls.refused ?? 0 };
}

async function fillLikeFlowGo(scene, nodes) {
  const folder = mkdtempSync(join(scene.folder, 'pebble-'));
  const options = { ...scene.blocks(FLOW_GO_BLOCKS), folder, address: nodes.execution };
  return { perSecond: FLOW_GO_BLOCKS / (await startPeer('flowgo-fill', options).read()).seconds };
}

async function loopBarely({ access, execution }, count) {
  const inFlight = Number(OPTIONS.maxInFlight.default);
  const options = { access, execution, from: ROOT_HEIGHT, to: lastHeightOf(count), inFlight };
  return { perSecond: (1000 * count) / (await millisecondsOf(() => startBare('grpc-loop', options))) };
}

export async function filling(scene, backends) {
  const { size, report } = scene;
  const nodes = await startNodes({ ...scene.blocks(size.backfill), delayMs: DISTANCE_MS });
  await scene.archive();
  const [flowGo, bare, ...ours] = await inTurns(
    [
      () => fillLikeFlowGo(scene, nodes),
      () => loopBarely(nodes, size.backfill),
      ...backends.map((backend) => async () => ({
        ...(await backfill(scene, backend, nodes, size.backfill)),
        unchecked: (await backfill(scene, backend, nodes, size.backfill, UNCHECKED)).perSecond,
        imported: size.stored / (await scene.imported(backend, 'imported')).seconds,
      })),
    ],
    { rounds: size.longRounds, warmUp: 0 },
  );
  for (const [position, backend] of backends.entries()) {
    const { perSecond, unchecked, imported, calls } = ours[position];
    const add = (what, figure) => report.add(backend, what, figure);
    add("Backfill / flow-go's method, blocks a second", {
      ours: perSecond,
      theirs: flowGo.perSecond,
      target: atLeast(15),
    });
    add(`With ${UNCHECKED} / flow-go's method`, {
      ours: unchecked,
      theirs: flowGo.perSecond,
      target: atLeast(15),
    });
    add(`With ${UNCHECKED} / bare grpc-js loop`, {
      ours: unchecked,
      theirs: bare.perSecond,
      target: atLeast(0.8),
    });
    add('Import / backfill', { ours: imported, theirs: perSecond, target: atLeast(15) });
    add('Execution node calls / blocks', { ours: calls, theirs: size.backfill });
    await backend.place('imported').remove();
  }
}

export async function calls(scene, backends) {
  const { size, report, workload } = scene;
  const [many, few] = [size.backfill / 5, size.backfill / 20];
  const nodes = await startNodes({ ...scene.blocks(many), delayMs: DISTANCE_MS });
  const limited = await startNodes({ ...scene.blocks(few), delayMs: DISTANCE_MS, rateLimit: RATE_LIMIT });
  const [blocks] = workload.batches(many, many);
  for (const backend of backends) {
    report.add(backend, 'Execution node calls with execution data / blocks with failures', {
      ours: (await backfill(scene, backend, nodes, many, '--execution-data-node', nodes.access)).calls,
      theirs: blocks.filter(({ errors }) => errors.length > 0).length,
      target: atMost(1.05),
    });
    const { refused, calls, perSecond } = await backfill(scene, backend, limited, few, UNCHECKED);
    report.add(backend, 'A node that limits its rate: refused / all calls', { ours: refused, theirs: calls });
    report.add(backend, 'There, blocks a second / its limit', { ours: perSecond, theirs: RATE_LIMIT });
  }
}

// Results by block and index, of which one in ten has failed and needs its stored text.
import { startBare, startNodes, startServer } from '../support/programs.js';
import { atLeast } from '../support/report.js';
import { burstOn, inTurns } from '../support/rounds.js';
import { addRates, IN_FLIGHT } from './lookups.js';

export async function gateway(scene, backends) {
  const { size, report } = scene;
  const [load, nodes] = [scene.startLoad(), await startNodes(scene.blocks(size.stored))];
  const [proxy, pipe] = [
    await startBare('http2-proxy', { to: nodes.access }),
    await startBare('tcp-pipe', { to: nodes.access }),
  ];
  const on = ({ child }, address, isBare) =>
    burstOn(load, child, {
      kind: 'results',
      address,
      isBare,
      inFlight: IN_FLIGHT,
      seconds: size.burstSeconds,
    });
  for (const backend of backends) {
    const { place } = await scene.stored(backend);
    const flags = ['--access-node', nodes.access, '--gateway-rpc-addr', '127.0.0.1:0'];
    const server = await startServer('--historic', ...place.flags, ...flags);
    const [ours, proxied, piped] = await inTurns(
      [on(server, server.gateway_grpc, false), on(proxy, proxy.address, true), on(pipe, pipe.address, true)],
      size,
    );
    addRates(report, backend, 'Gateway / bare HTTP/2 proxy', ours, proxied, atLeast(0.8));
    addRates(report, backend, 'Gateway / TCP pipe', ours, piped);
    await server.child.stop();
  }
}

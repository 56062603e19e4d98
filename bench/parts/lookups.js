// Lookups by block id and transaction id, drawn at random from all stored failures.
import { startBare, startServer } from '../support/programs.js';
import { atLeast } from '../support/report.js';
import { burstOn, inTurns } from '../support/rounds.js';

export const IN_FLIGHT = 64;

/** Adds the ratio of two servers' rates, and that of their CPU time. */
export function addRates(report, backend, what, ours, theirs, target) {
  report.add(backend, `${what}, requests a second`, {
    ours: ours.perSecond,
    theirs: theirs.perSecond,
    target,
  });
  if (target) report.add(backend, `${what}, CPU µs for each`, { ours: ours.cpu, theirs: theirs.cpu });
}

async function meanBytes(server) {
  const { errors } = await server.get('/v1/transaction_errors?limit=1000');
  const mean = (textOf) => Math.round(Buffer.byteLength(errors.map(textOf).join('')) / errors.length);
  return { body: mean((entry) => JSON.stringify(entry)), text: mean((entry) => entry.error_message) };
}

export async function lookups(scene, backends) {
  const { size, report } = scene;
  const [load, flowGo] = [scene.startLoad(), await scene.startFlowGo()];
  const on = (kind, child, address, isBare = false) =>
    burstOn(load, child, { kind, address, isBare, inFlight: IN_FLIGHT, seconds: size.burstSeconds });
  for (const backend of backends) {
    const server = await startServer('--historic', ...(await scene.stored(backend)).place.flags);
    const { body, text } = await meanBytes(server);
    const [fastify, grpcJs] = [
      await startBare('fastify', { bytes: body }),
      await startBare('grpc-server', { bytes: text }),
    ];
    const [rest, bareRest, grpc, bareGrpc, go] = await inTurns(
      [
        on('rest', server.child, server.rest),
        on('rest', fastify.child, fastify.address, true),
        on('grpc', server.child, server.grpc),
        on('grpc', grpcJs.child, grpcJs.address, true),
        on('grpc', flowGo.child, flowGo.address),
      ],
      size,
    );
    addRates(report, backend, 'REST lookup / fastify', rest, bareRest, atLeast(0.6));
    addRates(report, backend, 'gRPC lookup / grpc-js', grpc, bareGrpc, atLeast(0.85));
    addRates(report, backend, 'gRPC lookup / Go on Pebble', grpc, go);
    await Promise.all([server, fastify, grpcJs].map(({ child }) => child.stop()));
  }
}

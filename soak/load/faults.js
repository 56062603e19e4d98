import { status as Status } from '@grpc/grpc-js';
import { losing } from '../support/truth.js';

const setFault = (nodes, fault) => nodes.forEach((node) => (node.fault = fault));
const oneInTen = (random, fault) => () => (random.chance(0.1) ? fault : undefined);

export const ACCESS_OUTAGE = 'the Access node is down';

/** Each begins a fault. `heal` ends them all. */
export const FAULTS = {
  'an Execution node is down': (net, random) => random.pick(net.executionNodes).stop(),
  'all Execution nodes are down': (net) => Promise.all(net.executionNodes.map((node) => node.stop())),
  'calls hang': (net, random) => setFault(net.executionNodes, oneInTen(random, 'hang')),
  'replies are garbage': (net, random) => setFault(net.executionNodes, oneInTen(random, 'garbage')),
  'calls are refused': (net, random) =>
    setFault(net.executionNodes, oneInTen(random, { status: Status.RESOURCE_EXHAUSTED })),
  'blocks are lost': (net) =>
    setFault(
      net.nodes,
      losing((height) => height % 7 === 0),
    ),
  'subscriptions are dropped': (net) => net.access.dropSubscriptions(),
  [ACCESS_OUTAGE]: (net) => net.access.stop(),
};

export async function heal(net) {
  // A fault of its own keeps an Execution node from the Access node, which then says "failed".
  setFault(net.executionNodes, { delayMs: 0 });
  net.access.fault = undefined;
  await Promise.all(net.nodes.map((node) => node.start()));
}

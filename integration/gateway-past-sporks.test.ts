import { describe, expect, it } from '@jest/globals';
import { id as bytes } from '../test/gateway/protobuf.js';
import { resultClient, serveGateway } from './support/gateway.js';
import { httpCall } from './support/http.js';
import { startNetwork } from './support/network.js';
import { madeUpId, startSporks } from './support/past-sporks.js';
import { openSocket } from './support/sockets.js';

const ID = madeUpId(1);
const ERAS = ['mainnet6', 'mainnet15', 'mainnet20', 'current'];

/** Makes the live node pass each past result on as its era gives it, but without the text. */
function relayWithoutTexts(net) {
  const withoutText = (view) => {
    const resultOf = view.ofTransaction.bind(view);
    view.ofTransaction = (id) => ({ ...resultOf(id), errorMessage: Buffer.from('failed') });
    return view;
  };
  net.access.historicalNodes = net.pastSporks.map(({ access }) => ({
    running: true,
    viewResults: () => withoutText(access.viewResults()),
  }));
}

async function textsThrough(server, id) {
  const grpc = resultClient(server.gatewayRpcAddress);
  const overGrpc = async (method) => (await grpc.call(method, { id: bytes(id) })).error_message.toString();
  const socket = await openSocket(server.gatewayUrl);
  socket.send({
    subscription_id: 'a',
    action: 'subscribe',
    topic: 'transaction_statuses',
    arguments: { tx_id: id },
  });
  return [
    await overGrpc('GetTransactionResult'),
    await overGrpc('LegacyGetTransactionResult'),
    JSON.parse((await httpCall(server.gatewayUrl, `/v1/transaction_results/${id}`)).text).error_message,
    JSON.parse((await socket.received(5))[4]).payload.transaction_result.error_message,
  ];
}

describe('the gateway, for results of past sporks', () => {
  it('takes texts from the historical nodes', async () => {
    const { net, sporks } = await startSporks(ERAS);
    relayWithoutTexts(net);
    const config = { historicalAccessAddr: net.historicalAccessFlag, storeTxResultErrorMessages: false };
    const server = await serveGateway(net, config);
    for (const { failure, text } of sporks)
      expect(await textsThrough(server, failure)).toEqual(Array(4).fill(text));
  });

  it('takes texts from the store when those nodes are gone', async () => {
    const { net, sporks } = await startSporks(ERAS);
    relayWithoutTexts(net);
    const server = await serveGateway(net, { historicalAccessAddr: net.historicalAccessFlag });
    await server.until((status) => status.complete_blocks === 13, 'all sporks');
    for (const { access } of sporks) await access.stop();
    for (const { failure, text } of sporks)
      expect(await textsThrough(server, failure)).toEqual(Array(4).fill(text));
  });

  /** The id has failed at heights 1001 and 1002, and its result names neither. */
  async function failingTwice(config) {
    const blocks = ['first', 'second'].map((error) => ({ transactions: [{ id: ID, error }] }));
    const net = await startNetwork({ pastSporks: [{ blocks }], blocks: 0 });
    const server = await serveGateway(net, { historicalAccessAddr: net.historicalAccessFlag, ...config });
    await server.completeUpTo(1003);
    await server.block(1002);
    const [{ access }] = net.pastSporks;
    access.era = 'mainnet6';
    relayWithoutTexts(net);
    return { server, access };
  }

  it('does not guess between two stored failures of an id', async () => {
    const { server } = await failingTwice({});
    await server.until((status) => status.complete_blocks === 4, 'all sporks');
    expect(await textsThrough(server, ID)).toEqual(Array(4).fill('failed'));
  });

  it('does not take a stored failure for the only one, if the store ends just above it', async () => {
    const blocks = ['first', 'second'].map((error) => ({ transactions: [{ id: ID, error }] }));
    const net = await startNetwork({ pastSporks: [{ blocks }], blocks: 0 });
    const server = await serveGateway(net, {
      historicalAccessAddr: net.historicalAccessFlag,
      endHeight: 1001,
    });
    await server.completeUpTo(1001);
    const [{ access }] = net.pastSporks;
    access.era = 'mainnet6';
    relayWithoutTexts(net);
    await access.stop();
    expect(await textsThrough(server, ID)).toEqual(Array(4).fill('failed'));
  });

  it('does not take a stored failure for the only one, while blocks near it are not stored', async () => {
    const { server, access } = await failingTwice({ startHeight: 1003 });
    await access.stop();
    expect(await textsThrough(server, ID)).toEqual(Array(4).fill('failed'));
  });
});

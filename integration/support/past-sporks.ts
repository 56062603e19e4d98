import { serve, startNetwork } from './network.js';

export const textOf = (name) =>
  `[Error Code: 1101] cadence runtime error: Execution failed:\nerror: panic: ${name} <b> \0 🎟\n\n`;

/** A root, a block with a success and a failure, and a clean block. */
const blocksOf = (name) => [{ transactions: [{}, { error: textOf(name) }] }, { transactions: [{}] }];

/** Each past spork has three heights, from 1000 on. The live one follows, and begins with its root alone. */
export async function startSporks(eras, options = {}) {
  const pastSporks = eras.map((era, position) => ({
    blocks: blocksOf(`spork ${position}`),
    access: { era },
  }));
  const net = await startNetwork({ pastSporks, blocks: 0, ...options });
  const sporks = net.pastSporks.map((nodes, position) => {
    const block = net.chain.block(nodes.rootHeight + 1);
    const [success, failure] = block.transactions.map(({ id }) => id);
    return { nodes, access: nodes.access, block, success, failure, text: textOf(`spork ${position}`) };
  });
  return { net, sporks };
}

/** A service that knows the historical nodes, and has no store unless `config` asks for one. */
export const serveSporks = (net, config = {}) =>
  serve(net, {
    historicalAccessAddr: net.historicalAccessFlag,
    storeTxResultErrorMessages: false,
    ...config,
  });

/** The entry of a spork's failure, with its whole place. */
export const entryOf = ({ block, failure, text }) => ({
  block_id: block.id,
  block_height: String(block.height),
  block_timestamp: block.timestamp.toISOString(),
  transaction_id: failure,
  index: 1,
  error_message: text,
  placeholder: false,
});

export const refusal = (reason, more = {}) => ({ body: { reason, ...more } });
export const madeUpId = (n) => n.toString(16).padStart(4, '0').padStart(64, 'e');

import { TxErrorsError } from '../base/errors.js';
import { chainName, EMULATOR_CHAIN_ID } from '../model/chains.js';
import { formatAddress } from '../nodes/address.js';
import { storeName, type Config, type OptionName } from './options.js';

/** What `--network` stands for. */
export interface Preset {
  readonly chainId: string;
  /** These settings replace the defaults. They are written as a user would type them. */
  readonly settings: { readonly [Name in OptionName]?: string };
  /** How many blocks back `serve` starts. A preset `--start-height` would affect backfill and verify too. */
  readonly recentBlocks?: number;
  /** What to do when the node does not answer. */
  readonly outageAdvice?: string;
}

// Flow's public nodes allow 100 calls a second for each method that has a published limit. The method for a block's
// results has none, and the developer's own app shares the allowance, so all our calls together take a tenth of it.
const PUBLIC_RATE = '10';
const RECENT_BLOCKS = 1000;

const NETWORKS: Readonly<Record<NonNullable<Config['network']>, Preset>> = {
  mainnet: {
    chainId: 'flow-mainnet',
    settings: { accessNode: 'access.mainnet.nodes.onflow.org:9000', maxRequestsPerSecond: PUBLIC_RATE },
    recentBlocks: RECENT_BLOCKS,
  },
  testnet: {
    chainId: 'flow-testnet',
    settings: { accessNode: 'access.devnet.nodes.onflow.org:9000', maxRequestsPerSecond: PUBLIC_RATE },
    recentBlocks: RECENT_BLOCKS,
  },
  emulator: {
    chainId: EMULATOR_CHAIN_ID,
    settings: { accessNode: '127.0.0.1:3569', accessRestUrl: 'http://127.0.0.1:8888' },
    outageAdvice: 'start the emulator with "flow emulator", or give its address with --access-node',
  },
};

export function presetOf({ network }: Pick<Config, 'network'>): Preset | undefined {
  return network && NETWORKS[network];
}

/** Refuses an Access node that is not of the network that `--network` names. */
export function checkNodeOfNetwork({ network, accessNode }: Config, chainId: string): void {
  if (!network || !accessNode || chainId === NETWORKS[network].chainId) return;
  const remedy = chainId === EMULATOR_CHAIN_ID ? 'make it --network emulator' : 'correct --network';
  throw new TxErrorsError(
    'conflict',
    `--network ${network} means chain ${NETWORKS[network].chainId}, but the Access node at ` +
      `${formatAddress(accessNode)} serves ${chainName(chainId)}; ${remedy}, or give --access-node without it`,
  );
}

/** Refuses a store of another network. `chainId` is undefined for a new store. */
export function checkStoreOfNetwork(config: Config, chainId: string | undefined): void {
  const { network, databaseUrl } = config;
  if (!network || chainId === undefined || chainId === NETWORKS[network].chainId) return;
  throw new TxErrorsError(
    'conflict',
    `the store in ${storeName(config)} holds chain ${chainName(chainId)}, so it cannot take --network ${network}; ` +
      (databaseUrl
        ? `give each network a database or a schema of its own, as in ?schema=${network}`
        : `give each network a folder of its own, as in --datadir ./flow-tx-errors-${network}`),
  );
}

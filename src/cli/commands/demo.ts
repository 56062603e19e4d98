import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Config } from '../../app/config/options.js';
import { startService, type Service } from '../../app/service.js';
import { sleep, systemClock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import { counted } from '../../base/text.js';
import { messageSpecs, startDevnet, STORY_MS, storySpecs, type Devnet } from '../../devnet/index.js';
import { getBlockResults } from '../../flow/access-api.js';
import type { HostPort, NodeAddress } from '../../flow/address.js';
import { Connection } from '../../flow/connection.js';
import { flowService } from '../../flow/protos.js';
import type { Invocation } from '../commands.js';

import { createLogger } from '../logger.js';
import { readMessagesFile } from '../messages-file.js';
import { remoteQueries } from '../remote.js';
import { stopRequest } from '../signals.js';
import { print } from '../terminal.js';
import { thingsToTry } from '../things-to-try.js';

const POLL_MS = 100;

export async function run({ config, isGiven, isTyped }: Invocation): Promise<number> {
  const { signal } = stopRequest();
  const net = await startNetwork(
    config.messages === undefined ? undefined : readMessagesFile(config.messages),
  );
  const scratch = isGiven('datadir') ? undefined : mkdtempSync(join(tmpdir(), 'flow-tx-errors-demo-'));
  let service: Service | undefined;
  try {
    const settings: Config = {
      ...config,
      storeTxResultErrorMessages: true,
      historic: false,
      indexAccounts: true,
      datadir: scratch ?? config.datadir,
      // A database that the environment names is meant for a real network.
      databaseUrl: isTyped('databaseUrl') ? config.databaseUrl : undefined,
      accessNode: addressOf(net.access),
      executionNodes: {
        named: net.executionNodes.map((node) => ({ id: node.id, address: addressOf(node) })),
        discover: false,
      },
      restAddr: isGiven('restAddr') ? config.restAddr : await orAnyPort(config.restAddr),
      rpcAddr: isGiven('rpcAddr') ? config.rpcAddr : await orAnyPort(config.rpcAddr),
    };
    service = await startService(settings, {
      logger: await createLogger(isGiven('loglevel') ? config.loglevel : 'error'),
    });
    await tour(net, service, settings, signal);
    do await sleep(systemClock, config.stopAfter ?? 60_000, signal);
    while (config.stopAfter === undefined && !signal.aborted);
    return 0;
  } finally {
    await service?.close();
    await net.close();
    if (scratch) rmSync(scratch, { recursive: true, force: true });
  }
}

async function startNetwork(messages: string[] | undefined): Promise<Devnet> {
  // Other messages make another chain, so a kept --datadir can never mix the two.
  const seed = createHash('sha256')
    .update(JSON.stringify(messages ?? []))
    .digest()
    .readUInt32BE();
  const startTime = messages ? undefined : Date.now() - STORY_MS;
  const net = await startDevnet({
    seed,
    blocks: 0,
    startTime,
    chainId: 'flow-simulated',
    executionNodes: 3,
    access: { mode: 'local' },
  });
  const specs = startTime === undefined ? messageSpecs(messages ?? [], seed) : storySpecs(startTime, seed);
  for (const spec of specs) net.chain.seal(spec);
  return net;
}

async function tour(net: Devnet, service: Service, settings: Config, signal: AbortSignal): Promise<void> {
  const { rootHeight, sealedHeight } = net.chain;
  print(
    `1. A simulated Flow network is running: one Access node and ${counted(net.executionNodes.length, 'Execution node')}.`,
  );
  let status = await service.queries.status();
  while (status.contiguous_height !== String(sealedHeight)) {
    if (status.problem) throw new TxErrorsError('unavailable', status.problem);
    await sleep(systemClock, POLL_MS, signal);
    if (signal.aborted) return;
    status = await service.queries.status();
  }
  print(
    `2. Heights ${rootHeight} to ${sealedHeight} are indexed, with ${counted(status.failures, 'failed transaction')}.`,
  );

  await Promise.all(net.executionNodes.map((node) => node.stop()));
  // The service marks a node down only after calls have failed, so it is asked about unsealed blocks.
  while (
    (await service.queries.status()).execution_nodes.some(({ state }) => state === 'up') &&
    !signal.aborted
  )
    await service.queries.block(net.chain.append({}).id);
  print('3. The spork ends, and every Execution node is switched off.');

  const failing = net.chain.blocks().filter(({ failures }) => failures.length > 0);
  const block = failing.find(({ failures }) => failures[0]?.errorMessage.includes('panic')) ?? failing[0];
  const failure = block?.failures[0];
  if (!block || !failure) throw new Error('the simulated network has no failure to show');
  const overRest = remoteQueries(new URL(`http://${service.restAddress}`));
  print(`4. Why did transaction ${failure.transactionId} fail?\n`);
  print(
    `   The Access node says:\n${indent(await accessNodeSays(net, settings, block.id, failure.index))}\n`,
  );
  print(
    `   flow-tx-errors says:\n${indent((await overRest.entry(block.id, failure.index)).error_message)}\n`,
  );

  for (const { id, height, failures } of failing) {
    const served = (await service.queries.block(id)).errors.map((entry) => entry.error_message);
    if (JSON.stringify(served) !== JSON.stringify(failures.map(({ errorMessage }) => errorMessage))) {
      throw new TxErrorsError('internal', `block ${height} is not served as the network produced it`);
    }
  }
  print(`5. All ${counted(status.failures, 'message')} are still served, exactly as the nodes gave them.\n`);
  print(thingsToTry(service, block, failure));
  print(
    settings.stopAfter === undefined
      ? '\nPress Ctrl-C to stop.'
      : `\nStopping in ${settings.stopAfter / 1000} seconds.`,
  );
}

async function accessNodeSays(net: Devnet, config: Config, blockId: string, index: number): Promise<string> {
  const settings = {
    timeoutMs: config.accessClientTimeout,
    maxReplyBytes: config.maxReplySize,
    useProxy: false,
  };
  const connection = new Connection(
    addressOf(net.access),
    flowService('flow.access.AccessAPI'),
    settings,
    systemClock,
  );
  try {
    const { signal } = new AbortController();
    const results = await getBlockResults(
      (method, request) => connection.unary(method, request, signal),
      blockId,
    );
    return results[index]?.errorMessage ?? '';
  } finally {
    connection.close();
  }
}

function addressOf({ host, port }: HostPort): NodeAddress {
  return { host, port, tls: false };
}

/** The demo must run beside a real instance too. */
function orAnyPort(address: HostPort): Promise<HostPort> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve({ ...address, port: 0 }));
    server.listen(address.port, address.host, () => server.close(() => resolve(address)));
  });
}

function indent(text: string): string {
  return text.trimEnd().replace(/^(?=.)/gm, '      ');
}

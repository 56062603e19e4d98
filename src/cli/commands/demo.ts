import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startService, type Service } from '../../app/service.js';
import { sleep, systemClock } from '../../base/clock.js';
import type { Config } from '../../config/options.js';
import { messageSpecs, startDevnet, STORY_MS, storySpecs, type Devnet } from '../../devnet/index.js';
import type { HostPort } from '../../nodes/address.js';
import { readMessagesFile } from '../demo/messages-file.js';
import { tour } from '../demo/tour.js';
import type { Invocation } from '../invocation.js';
import { createLogger } from '../logger.js';
import { stopSignal } from '../signals.js';

export async function run({ config, isGiven, isTyped }: Invocation): Promise<number> {
  const signal = stopSignal();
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
      accessNode: { host: net.access.host, port: net.access.port, tls: false },
      executionNodes: {
        named: net.executionNodes.map(({ id, host, port }) => ({ id, address: { host, port, tls: false } })),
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

/** Falls back to a free port, so that the demo also runs beside a real instance. */
function orAnyPort(address: HostPort): Promise<HostPort> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve({ ...address, port: 0 }));
    server.listen(address.port, address.host, () => server.close(() => resolve(address)));
  });
}

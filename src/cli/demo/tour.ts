import { basename, relative } from 'node:path';
import type { Service } from '../../app/service.js';
import { sleep, systemClock } from '../../base/clock.js';
import { TxErrorsError } from '../../base/errors.js';
import { counted } from '../../base/text.js';
import type { Config } from '../../config/options.js';
import type { Devnet } from '../../devnet/index.js';
import { idToBytes } from '../../model/id-bytes.js';
import type { BlockHeader, Id } from '../../model/ids.js';
import { remoteQueries } from '../remote.js';
import { print } from '../terminal.js';

const POLL_MS = 100;

/** Prints the demo step by step, and fails if a message is not served as the network gave it. */
export async function tour(
  net: Devnet,
  service: Service,
  settings: Config,
  signal: AbortSignal,
): Promise<void> {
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
  // The service marks a node down only after calls have failed, so it is asked about unsealed failures.
  while (
    (await service.queries.status()).execution_nodes.some(({ state }) => state === 'up') &&
    !signal.aborted
  )
    await service.queries.block(net.chain.append({ transactions: [{ error: 'not sealed' }] }).id);
  print('3. The spork (an era of the network) ends, and every Execution node is switched off.');

  const failing = net.chain
    .blocks()
    .filter(({ height, failures }) => height <= sealedHeight && failures.length > 0);
  const block = failing.find(({ failures }) => failures[0]?.errorMessage.includes('panic')) ?? failing[0];
  const failure = block?.failures[0];
  if (!block || !failure) throw new Error('the simulated network has no failure to show');
  const overRest = remoteQueries(new URL(`http://${service.restAddress}`), { useProxy: false });
  print(`4. Why did transaction ${failure.transactionId} fail?\n`);
  print(`   The Access node says:\n${indent(await accessNodeSays(net, failure.transactionId))}\n`);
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

async function accessNodeSays(net: Devnet, transactionId: Id): Promise<string> {
  const response = await fetch(`${net.access.restUrl}/v1/transaction_results/${transactionId}`);
  return ((await response.json()) as { error_message: string }).error_message;
}

function indent(text: string): string {
  return text.trimEnd().replace(/^(?=.)/gm, '      ');
}

/** Lists the addresses of the service, and commands that ask it about one failure. */
function thingsToTry(
  { restAddress, rpcAddress }: Service,
  block: BlockHeader,
  { transactionId, index }: { transactionId: Id; index: number },
): string {
  const url = `http://${restAddress}`;
  const script = process.argv[1] ?? '';
  // The commands avoid npx, which in another folder would ask the registry for a package of this name.
  const self =
    basename(script) === 'flow-tx-errors' ? shellWord(script) : `node ${shellWord(relative('.', script))}`;
  const request = JSON.stringify({ block_id: idToBytes(block.id).toString('base64'), index });
  return [
    `Page  ${url}/  (open it in a browser)`,
    `REST  ${url}  (described at ${url}/docs)`,
    `gRPC  ${rpcAddress}`,
    '',
    'Try, in another terminal:',
    `  curl ${url}/v1/blocks/${block.height}/transaction_errors`,
    `  curl ${url}/v1/transaction_errors/${transactionId}`,
    `  ${self} get ${transactionId} --server ${url}`,
    `  ${self} status --server ${url}`,
    `  ${self} tail --server ${url} --start-from -10 --ignore-live`,
    `  grpcurl -plaintext -d '${request}' \\`,
    `    ${rpcAddress} flow.execution.ExecutionAPI/GetTransactionErrorMessageByIndex`,
  ].join('\n');
}

function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

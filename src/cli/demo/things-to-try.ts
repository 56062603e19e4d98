import { basename, relative } from 'node:path';
import type { Service } from '../../app/service.js';
import { idToBytes, type BlockHeader, type Id } from '../../model/ids.js';

/** The addresses of a running service, and commands that ask it about one failure. */
export function thingsToTry(
  { restAddress, rpcAddress }: Service,
  block: BlockHeader,
  { transactionId, index }: { transactionId: Id; index: number },
): string {
  const url = `http://${restAddress}`;
  const script = process.argv[1] ?? '';
  // Not npx, which in another folder would ask the registry for a package of this name.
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
    `  ${self} get --server ${url} --block ${block.height} --index ${index}`,
    `  ${self} status --server ${url}`,
    `  ${self} tail --server ${url} --start-from -10 --ignore-live`,
    `  grpcurl -plaintext -d '${request}' \\`,
    `    ${rpcAddress} flow.execution.ExecutionAPI/GetTransactionErrorMessageByIndex`,
  ].join('\n');
}

function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

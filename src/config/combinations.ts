import { invalidArgument } from '../base/errors.js';
import { isLoopback } from '../base/loopback.js';
import { formatAddress } from '../nodes/address.js';
import type { Config } from './options.js';

/** Refuses settings that are valid one by one, but not together. */
export function checkCombinations(config: Config): void {
  checkRange(config);
  checkListeners(config);
  checkWebhook(config);
  checkRetention(config);
}

function checkRange({ startHeight, endHeight, liveOnly }: Config): void {
  if (liveOnly && startHeight !== undefined) {
    throw invalidArgument(
      '--live-only starts at the head, so it cannot go with --start-height; drop one of them',
    );
  }
  if (startHeight !== undefined && endHeight !== undefined && startHeight > endHeight) {
    throw invalidArgument(`--start-height ${startHeight} is above --end-height ${endHeight}; swap them`);
  }
}

function checkListeners({
  adminAddr,
  adminToken,
  gatewayRpcAddr,
  gatewayRestAddr,
  accessNode,
  accessRestUrl,
}: Config): void {
  if (adminAddr && !isLoopback(adminAddr.host) && adminToken === undefined) {
    throw invalidArgument(
      `--admin-addr ${formatAddress(adminAddr)} can be reached from other machines, so it needs --admin-token`,
    );
  }
  if (gatewayRpcAddr && !accessNode)
    throw invalidArgument('--gateway-rpc-addr stands in front of --access-node; give that too');
  if (gatewayRestAddr && !accessRestUrl)
    throw invalidArgument('--gateway-rest-addr stands in front of --access-rest-url; give that too');
}

function checkWebhook({
  webhookUrl,
  webhookFilter,
  storeTxResultErrorMessages,
  historic,
  indexAccounts,
}: Config): void {
  if (webhookFilter?.needsAccounts && !indexAccounts)
    throw invalidArgument('--webhook-filter names an account, so it needs --index-accounts');
  if (webhookFilter && !webhookUrl)
    throw invalidArgument('--webhook-filter narrows what goes to --webhook-url; give that too');
  if (webhookUrl && !storeTxResultErrorMessages && !historic)
    throw invalidArgument(
      '--webhook-url needs a store to tell what is new; give --store-tx-result-error-messages',
    );
}

function checkRetention({ retainPerAccount, indexAccounts, historic }: Config): void {
  if (retainPerAccount !== undefined && !indexAccounts && !historic)
    throw invalidArgument('--retain-per-account counts by account, so it needs --index-accounts');
}

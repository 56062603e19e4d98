import { LRUCache } from 'lru-cache';
import { isObject, tryParseJson } from '../../base/json.js';
import { TEXT_TIMEOUT_MS, type RelayParts, type ResultLocation } from '../text-finder.js';
import { knownId, patchJson, resultAt, type FoundResult } from './results.js';

const TOPICS: readonly unknown[] = ['transaction_statuses', 'send_and_get_transaction_statuses'];
/** These limits are far above the 20 subscriptions, with ids of 20 characters, that a node allows a socket. */
const REMEMBERED = { subscriptions: 256, idLength: 256 };

/** A message that has waited behind others still gets the time to read a stored text. */
const MIN_TIMEOUT_MS = 500;

/** Follows the transaction-status subscriptions of one `/v1/ws` socket, and patches their messages. */
export class StatusMessages {
  private readonly subscriptions = new LRUCache<string, ResultLocation>({ max: REMEMBERED.subscriptions });

  constructor(private readonly parts: Pick<RelayParts, 'texts' | 'maxReplyBytes'>) {}

  noteRequest(message: Buffer): void {
    const request = tryParseJson(message);
    if (!isObject(request) || request.action !== 'subscribe' || !TOPICS.includes(request.topic)) return;
    const id = request.subscription_id;
    if (typeof id !== 'string' || id.length > REMEMBERED.idLength) return;
    const transactionId = isObject(request.arguments) ? knownId(request.arguments.tx_id) : undefined;
    const earlier = this.subscriptions.get(id);
    // Once an id has served two transactions, only a result's own link can say which is meant.
    this.subscriptions.set(id, earlier && earlier.transactionId !== transactionId ? {} : { transactionId });
  }

  /** This never throws: a message that cannot be patched is returned as it is. */
  async patch(message: Buffer, waitedMs = 0): Promise<Buffer> {
    const { texts, maxReplyBytes } = this.parts;
    if (message.length > maxReplyBytes) return message;
    return patchJson(message, {
      locate: (document) => this.locate(document),
      findTexts: (locations) => texts.find(locations, Math.max(MIN_TIMEOUT_MS, TEXT_TIMEOUT_MS - waitedMs)),
    }).catch(() => message);
  }

  private locate(message: unknown): FoundResult[] {
    if (!isObject(message) || !TOPICS.includes(message.topic) || !isObject(message.payload)) return [];
    const id = message.subscription_id;
    const subscribed = typeof id === 'string' ? this.subscriptions.get(id) : undefined;
    return resultAt(['payload', 'transaction_result'], message.payload.transaction_result, subscribed ?? {});
  }
}

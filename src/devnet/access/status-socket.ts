import { randomBytes } from 'node:crypto';
import type { WebSocket } from 'ws';
import { field, tryParseJson } from '../../base/json.js';
import type { Id } from '../../model/ids.js';
import { httpErrorOf, invalid, notFound } from '../nodes/refusal.js';
import type { AccessNodeCore } from './access-core.js';
import { goJson, resultBody } from './rest-bodies.js';
import { idOfSent, requireHexId } from './rest-routes.js';

const MAX_ID_LENGTH = 20;
/** A real node pings every 9 s and waits 10 s for a pong. */
const PONG_WAIT_PER_INTERVAL = 10 / 9;

function transactionOf(topic: unknown, parameters: unknown): Id {
  if (topic === 'transaction_statuses') return requireHexId(field(parameters, 'tx_id'));
  if (topic === 'send_and_get_transaction_statuses') return idOfSent(parameters);
  throw invalid('unsupported topic');
}

function dropUnlessAlive(socket: WebSocket, pingIntervalMs: number): void {
  const pinging = setInterval(() => socket.ping(), pingIntervalMs);
  const waiting = setTimeout(() => socket.terminate(), pingIntervalMs * PONG_WAIT_PER_INTERVAL);
  socket.on('pong', () => waiting.refresh());
  socket.once('close', () => {
    clearInterval(pinging);
    clearTimeout(waiting);
  });
}

/** One socket on `/v1/ws`, with the two topics that carry results. */
export function serveSubscriptions(node: AccessNodeCore, socket: WebSocket): void {
  const subscriptions = new Map<string, AbortController>();
  const send = (id: string, fields: object): void => socket.send(goJson({ subscription_id: id, ...fields }));

  async function subscribe(id: string, topic: unknown, parameters: unknown): Promise<void> {
    if (id.length > MAX_ID_LENGTH || subscriptions.has(id)) throw invalid('invalid or used subscription ID');
    const transactionId = transactionOf(topic, parameters);
    const controller = new AbortController();
    subscriptions.set(id, controller);
    send(id, { action: 'subscribe' });
    try {
      let index = 0;
      for await (const result of node.followTransaction(transactionId, controller.signal))
        send(id, { topic, payload: { transaction_result: resultBody(result), message_index: index++ } });
    } catch (error) {
      if (!controller.signal.aborted) throw error;
    }
  }

  async function obey(id: string, action: unknown, request: unknown): Promise<void> {
    if (action === 'subscribe') return subscribe(id, field(request, 'topic'), field(request, 'arguments'));
    if (action !== 'unsubscribe') throw invalid('unknown action');
    const controller = subscriptions.get(id);
    if (!controller) throw notFound('subscription not found');
    controller.abort();
    subscriptions.delete(id);
    send(id, { action });
  }

  dropUnlessAlive(socket, node.pingIntervalMs);
  socket.on('message', (message: Buffer) => {
    const request = tryParseJson(message);
    const [given, action] = [field(request, 'subscription_id'), field(request, 'action')];
    const id = typeof given === 'string' && given ? given : randomBytes(MAX_ID_LENGTH / 2).toString('hex');
    obey(id, action, request).catch((error: unknown) => send(id, { error: httpErrorOf(error), action }));
  });
  socket.on('error', () => socket.terminate());
  socket.once('close', () => subscriptions.forEach((controller) => controller.abort()));
}

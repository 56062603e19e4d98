import { cpSync, writeFileSync } from 'node:fs';
import { request, type IncomingMessage, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import { tempFolder } from '../../test/support/cleanup.js';
import { waitFor } from '../../test/support/wait.js';
import { serveGateway, startForgetfulNetwork } from '../support/gateway.js';
import { serveHttp } from '../support/http.js';
import { filledStore, sealFailing, serve } from '../support/network.js';
import { serveHistoric } from '../support/stream.js';

export const ODD_TEXT = 'a NUL \0, a line\n, "quotes", \u2028 and 🙂';
/** No other timer has this length. */
const TIMEOUT_MS = 61_234;
const CREDENTIALS = 'reader:s%40cret';

type Handler = (incoming: IncomingMessage, response: ServerResponse) => void;

/** Passes a request on to `url` unchanged, as a proxy does. */
export const relayTo =
  (url: string, rewrite = (path: string) => path): Handler =>
  (incoming, response) => {
    const onward = request(url + rewrite(incoming.url), { headers: incoming.headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    onward.on('error', () => response.destroy()).end();
    response.on('close', () => onward.destroy());
  };

/** Answers as `server` does, with its headers, but with a body and a status of the test's choice. */
export const rewriting =
  (server: { url: string }, change: (body: object) => object, status?: number): Handler =>
  async (incoming, response) => {
    const { body, response: reply } = await ask(server.url, incoming.url, {
      'Handover-Trail': incoming.headers['handover-trail'],
    });
    const headers = [...reply.headers].filter(([name]) => name !== 'content-length');
    response.writeHead(status ?? reply.status, headers.flat()).end(JSON.stringify(change(body)));
  };

export const hangUp: Handler = (incoming) => void incoming.socket.destroy();

/** An address, with a path prefix, behind which each test puts what it likes. */
async function startSlot() {
  const slot = {
    url: '',
    handler: hangUp,
    requests: [] as IncomingMessage[],
    use(handler: Handler) {
      Object.assign(slot, { handler, requests: [] });
    },
  };
  const { url } = await serveHttp((incoming, response) => {
    if (!incoming.url.startsWith('/tier/v1/')) return void response.writeHead(404).end();
    incoming.url = incoming.url.slice('/tier'.length);
    slot.requests.push(incoming);
    slot.handler(incoming, response);
  });
  slot.url = `${url}/tier`;
  return slot;
}

export async function ask(url: string, path: string, headers = {}) {
  const response = await fetch(url + path, { headers });
  const text = await response.text();
  const { status } = response;
  return { status, text, body: JSON.parse(text), servedBy: response.headers.get('served-by'), response };
}

export const blockPath = (block: string | number, transaction?: string | number): string =>
  `/v1/blocks/${block}/transaction_errors${transaction === undefined ? '' : `/${transaction}`}`;

/** Real time, except that a test says when the time limit of a forwarded lookup is up, and can skip ahead. */
function clockWithHeldTimeouts() {
  const held = new Set<() => void>();
  let skippedMs = 0;
  return {
    now: () => performance.now() + skippedMs,
    after(ms: number, action: () => void) {
      if (ms === TIMEOUT_MS) return (held.add(action), () => void held.delete(action));
      const timer = setTimeout(action, ms);
      return () => clearTimeout(timer);
    },
    timeOut: () => [...held].forEach((action) => action()),
    skip: (ms: number) => void (skippedMs += ms),
  };
}

/**
 * `full` holds every block. The others have pruned all but `recent`, and one entry of `mixed`.
 * `light` and its `peers` each forward to two slots, and `plain` to nobody.
 */
export async function startScene() {
  const net = await startForgetfulNetwork({ blocks: 0 });
  const old = net.chain.seal({ transactions: [{}, { error: ODD_TEXT }], systemError: 'no epoch' });
  const later = net.chain.seal({ systemError: 'still no epoch' });
  const clean = sealFailing(net);
  const mixed = sealFailing(net, 'kept', 'dropped');
  const recent = sealFailing(net, 'recent');
  const filled = await filledStore(net);
  const copyOfStore = (): string => {
    const datadir = tempFolder();
    cpSync(filled, datadir, { recursive: true });
    return datadir;
  };
  const keepRules = join(tempFolder(), 'rules.json');
  const filters = [{ field: 'error_message', operator: 'eq', value: 'kept' }];
  writeFileSync(keepRules, JSON.stringify({ rules: [{ name: 'kept', filters }] }));

  const clock = clockWithHeldTimeouts();
  const startLight = async (config = {}, start = serve) => {
    const server = await start(
      net,
      { datadir: copyOfStore(), retainBlocks: 1, keepRules, confirmRemoval: true, ...config },
      { clock },
    );
    const stateOf = async ({ height }) =>
      (await server.queries.counts({ start_height: height, end_height: height })).incomplete[0]?.state;
    await waitFor(
      async () => (await stateOf(old)) === 'pruned' && (await stateOf(mixed)) === 'partial',
      'pruning',
    );
    return server;
  };
  const startWithSlots = async (start = serve) => {
    const [first, second] = [await startSlot(), await startSlot()];
    const fullHistoryUrl = [first.url.replace('//', `//${CREDENTIALS}@`), `${second.url}/`];
    const config = { fullHistoryUrl, fullHistoryTimeout: TIMEOUT_MS, maxReplySize: '64KiB' };
    return { ...(await startLight(config, start)), first, second };
  };
  const [full, plain, light, ...peers] = await Promise.all([
    serveHistoric(copyOfStore()),
    startLight(),
    startWithSlots(serveGateway),
    startWithSlots(),
    startWithSlots(),
  ]);
  return { net, old, later, clean, mixed, recent, full, plain, light, peers, clock };
}

/** Puts a handler, or a relay to a server, behind each slot of `server`. */
export function wire(server, first, second = hangUp): void {
  const handlerOf = (target): Handler => (typeof target === 'function' ? target : relayTo(target.url));
  server.first.use(handlerOf(first));
  server.second.use(handlerOf(second));
}

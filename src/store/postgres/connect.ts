import { Client, types, type ClientConfig } from 'pg';
import { messageOf } from '../../base/errors.js';
import { field } from '../../base/json.js';
import type { DatabaseAddress } from './address.js';
import { hasState, STATE } from './errors.js';

const KEEPALIVE_MS = 10_000;
const GOODBYE_MS = 1000;
const UNBOUND = 'channel_binding=require needs a login by SCRAM over TLS, which the server does not offer';

/** Logs in, with or without TLS as the address allows. The signal closes the connection at any time. */
export async function connect(address: DatabaseAddress, signal?: AbortSignal): Promise<Client> {
  const refusals: unknown[] = [];
  for (const config of address.clientConfigs()) {
    try {
      return await logIn(config, address.needsChannelBinding, signal);
    } catch (error) {
      const isUnreachable = field(error, 'syscall') === 'connect' || messageOf(error) === 'timeout expired';
      if (isUnreachable || hasState(error, STATE.refusedEitherWay) || signal?.aborted) throw error;
      refusals.push(error);
    }
  }
  throw refusals.find((error) => !messageOf(error).includes('does not support SSL')) ?? refusals[0];
}

/** Resolves once the server has closed its end, so that it no longer counts the connection. */
export async function disconnect(client: Client): Promise<void> {
  const timer = setTimeout(() => client.connection.stream.destroy(), GOODBYE_MS);
  await client.end();
  clearTimeout(timer);
}

async function logIn(config: ClientConfig, mustBind: boolean, signal?: AbortSignal): Promise<Client> {
  signal?.throwIfAborted();
  const client = new Client({
    ...config,
    pipeline: true,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEPALIVE_MS,
    // Every bigint here is a safe integer.
    types: { getTypeParser: (type) => (type === types.builtins.INT8 ? Number : parserOf(type)) },
  });
  // Whoever uses the connection learns of an error from its statement.
  client.on('error', () => undefined);
  // After the login, an abort says goodbye properly. A pooler closes the server connection of a client that just
  // vanishes within a statement.
  let isLoggedIn = false;
  const breakOff = (): void => void (isLoggedIn ? disconnect(client) : client.connection.stream.destroy());
  signal?.addEventListener('abort', breakOff);
  client.once('end', () => signal?.removeEventListener('abort', breakOff));
  const isBound = mustBind ? demandChannelBinding(client) : () => true;
  try {
    await client.connect();
    if (!isBound()) throw new Error(UNBOUND);
    isLoggedIn = true;
    return client;
  } catch (error) {
    await disconnect(client);
    throw error;
  }
}

/**
 * The driver only prefers channel binding, so this ends any other login before the password is used. The returned
 * function says whether the server has given its proof. A server that asks for no password has not.
 */
function demandChannelBinding({ connection }: Client): () => boolean {
  let isProven = false;
  const refuse = (): void => void connection.stream.destroy(new Error(UNBOUND));
  connection.on('authenticationCleartextPassword', refuse).on('authenticationMD5Password', refuse);
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    if (!('encrypted' in connection.stream && mechanisms.includes('SCRAM-SHA-256-PLUS'))) refuse();
  });
  connection.on('authenticationSASLFinal', () => (isProven = true));
  return () => isProven;
}

function parserOf(type: Parameters<typeof types.getTypeParser>[0]): (text: string) => unknown {
  return types.getTypeParser(type) as (text: string) => unknown;
}

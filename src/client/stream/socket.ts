import { TxErrorsError } from '../../base/errors.js';

/** What a browser's WebSocket and that of `ws` share, and the optional methods that only `ws` has. */
export interface Socket {
  onopen: (() => void) | null;
  onmessage: ((event: { data: unknown }) => void) | null;
  onerror: ((event: { message?: string; error?: { code?: string } }) => void) | null;
  onclose: ((event: { code: number }) => void) | null;
  send(text: string): void;
  close(): void;
  on?(
    event: 'unexpected-response',
    listener: (request: unknown, reply: { statusCode: number }) => void,
  ): void;
  readonly isPaused?: boolean;
  terminate?(): void;
  pause?(): void;
  resume?(): void;
}

type Dial = (url: string, headers: Readonly<Record<string, string>>, agent?: object) => Socket;

interface SocketHome {
  readonly WebSocket?: new (url: string, options?: object) => Socket;
}

/** This is about the longest string that V8 makes. */
export const MAX_FRAME_BYTES = 500 * 2 ** 20;

/** Node uses `ws` even where it has a WebSocket of its own, because that one cannot pause. */
export async function loadDial(): Promise<Dial> {
  const globals = globalThis as SocketHome & { process?: { versions?: { node?: string } } };
  // `browser` in package.json hides `ws` from bundlers, and `satisfies` hides its types, which need Node's.
  const ws = globals.process?.versions?.node ? ((await import('ws' satisfies string)) as SocketHome) : {};
  const [NodeSocket, NativeSocket] = [ws.WebSocket, globals.WebSocket];
  if (NodeSocket)
    return (url, headers, agent) => new NodeSocket(url, { headers, agent, maxPayload: MAX_FRAME_BYTES });
  if (NativeSocket) return (url) => new NativeSocket(url);
  throw new TxErrorsError('not_enabled', 'there is no WebSocket here; bundle for Node, or leave ws external');
}

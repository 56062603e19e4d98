import { createServer } from 'node:net';

const LOWEST = 12_000;
const PER_WORKER = 2500;
const WORKERS = 8;

// The worker's count, not the file's: grpc-js remembers for a while that an address refused it.
const { worker } = globalThis;
worker.portsTaken ??= process.pid;

/**
 * A free port below those that the system hands out, from this worker's own share. A node that a test
 * stops must find its port again, and meanwhile the system could give one of its own to anyone.
 */
export async function lastingPort(): Promise<number> {
  const share = LOWEST + (Number(process.env.JEST_WORKER_ID ?? 0) % WORKERS) * PER_WORKER;
  for (let tries = 0; tries < PER_WORKER; tries++) {
    const port = share + (worker.portsTaken++ % PER_WORKER);
    if (await isFree(port)) return port;
  }
  throw new Error(`no port from ${share} on is free`);
}

export const accessPorts = async () => ({ port: await lastingPort(), restPort: await lastingPort() });

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}

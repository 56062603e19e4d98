// Callers that send a request and never read. The tests and the soak share them.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { WebSocket } from 'ws';

const ignore = () => undefined;

function socketTo(address) {
  const { hostname, port } = new URL(`http://${address}`);
  return connect(Number(port), hostname).on('error', ignore);
}

/** Reads what is left, and gives the number of its bytes once the other side has closed. */
async function drain(readable) {
  let bytes = 0;
  readable.on('data', (chunk) => (bytes += chunk.length)).resume();
  if (!readable.destroyed) await new Promise((resolve) => readable.once('close', resolve));
  return bytes;
}

/** Several paths are pipelined. */
export async function stallHttp(address, ...paths) {
  const socket = socketTo(address).pause();
  const requests = paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: ${address}\r\n\r\n`);
  await new Promise((resolve) => socket.write(requests.join(''), resolve));
  return { drain: () => drain(socket), close: () => socket.destroy() };
}

/** `message` is the encoded request. Calls with the same `session` share a connection. */
export async function stallGrpc(address, path, message, session = undefined) {
  const own = session ?? connectHttp2(`http://${address}`).on('error', ignore);
  const call = own.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  call.on('error', ignore).pause();
  await new Promise((resolve) => call.end(Buffer.concat([prefix, message]), resolve));
  return { call, drain: () => drain(call), close: () => (session ? call : own).destroy() };
}

export async function stallSocket(url, ...requests) {
  const socket = new WebSocket(url).on('error', ignore);
  await once(socket, 'open');
  socket.pause();
  for (const request of requests) socket.send(JSON.stringify(request));
  return { close: () => socket.terminate() };
}

/** The most memory that a process has had resident, in MB. It needs Linux. */
export function peakResidentMb(pid) {
  return (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024) / 1e6;
}

// Sends each line of its input to every WebSocket.
import { createInterface } from 'node:readline';
import { WebSocketServer } from 'ws';
import { printAddressOf } from './options.js';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }, () => printAddressOf(server));
server.on('connection', (socket) => socket.send('{"type":"start"}'));
createInterface(process.stdin).on('line', (line) => {
  const frame = Buffer.from(line);
  for (const socket of server.clients) socket.send(frame, { binary: false });
});

import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { cancelCall } from '../../api/replies/http2-caller.js';
import { ignoreError } from '../../base/errors.js';
import { readableEncodings } from '../compression.js';
import { endWith, guarded, UNAVAILABLE } from './caller.js';
import { RESULT_METHODS } from './methods.js';
import type { NodeConnection } from './node-connection.js';
import { ReplyPatcher, type GrpcParts } from './reply-patcher.js';
import { ReplyRelay } from './reply-relay.js';

/** Carries one call of any kind to the Access node and back. Only replies that can hold a result are read. */
export function relayCall(caller: ServerHttp2Stream, headers: IncomingHttpHeaders, parts: GrpcParts): void {
  caller.on('error', ignoreError);
  if (headers[':method'] === 'CONNECT') return caller.close(constants.NGHTTP2_INTERNAL_ERROR);
  const method = RESULT_METHODS.get(headers[':path'] ?? '');
  const accepted = method && headers['grpc-accept-encoding'];
  if (accepted) headers['grpc-accept-encoding'] = readableEncodings(String(accepted));
  // The connection fills these in with the node's own name.
  headers[':authority'] = headers[':scheme'] = undefined;
  if (headers.host !== undefined) headers.host = undefined;
  const patcher = method && new ReplyPatcher(method, headers, parts);

  const forward = (connection: NodeConnection): void => {
    const call = connection.call(headers, caller.endAfterHeaders);
    const cancel = (): void => cancelCall(call);
    caller.on('aborted', cancel).on('close', cancel);
    // An empty request can have ended while the node was dialled.
    if (caller.readableEnded) call.end();
    else caller.on('end', () => call.end());
    caller.on('data', (chunk: Buffer) => {
      patcher?.noteRequest(chunk);
      if (call.writableEnded || call.destroyed || call.write(chunk)) return;
      const resume = (): void => {
        call.off('drain', resume).off('aborted', resume);
        caller.resume();
      };
      caller.pause();
      // The node may finish before the caller does, and then no drain comes.
      call.on('drain', resume).on('aborted', resume);
    });
    new ReplyRelay(caller, call, connection, patcher, parts).start();
  };
  parts.pool.withConnection(
    (connection) => guarded(caller, () => forward(connection)),
    () => guarded(caller, () => endWith(caller, UNAVAILABLE)),
  );
}

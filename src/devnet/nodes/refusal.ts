import { status } from '@grpc/grpc-js';
import { messageOf } from '../../base/errors.js';
import { idFromBytes } from '../../model/id-bytes.js';
import { ID_BYTES, type Id } from '../../model/ids.js';

/** A node's answer other than OK. Flow uses gRPC statuses inside its nodes, whatever API is asked. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly code: status,
    details: string,
  ) {
    super(details);
  }
}

export function notFound(details: string): Refusal {
  return new Refusal(status.NOT_FOUND, details);
}

export function invalid(details: string): Refusal {
  return new Refusal(status.INVALID_ARGUMENT, details);
}

/** The id in a field of a request. */
export function requireId(bytes: Buffer, kind: 'block' | 'transaction' | 'collection'): Id {
  const id = idFromBytes(bytes);
  if (id !== undefined) return id;
  throw invalid(`invalid ${kind} id: expected ${ID_BYTES} bytes, got ${bytes.length}`);
}

const HTTP_CODES: Partial<Record<status, number>> = {
  [status.INVALID_ARGUMENT]: 400,
  [status.OUT_OF_RANGE]: 400,
  [status.FAILED_PRECONDITION]: 400,
  [status.UNAUTHENTICATED]: 401,
  [status.NOT_FOUND]: 404,
  [status.UNAVAILABLE]: 503,
};

/** A refusal as the REST and WebSocket APIs give it. */
export function httpErrorOf(error: unknown): { code: number; message: string } {
  const code = error instanceof Refusal ? HTTP_CODES[error.code] : undefined;
  if (code === undefined) return { code: 500, message: 'internal server error' };
  return { code, message: (code === 404 ? 'Flow resource not found: ' : '') + messageOf(error) };
}

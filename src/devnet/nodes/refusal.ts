import { status } from '@grpc/grpc-js';
import { ID_BYTES, idFromBytes, type Id } from '../../flow/ids.js';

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

/** The id in a field of a request. */
export function requireId(bytes: Buffer, kind: 'block' | 'transaction' | 'collection'): Id {
  const id = idFromBytes(bytes);
  if (id !== undefined) return id;
  throw new Refusal(
    status.INVALID_ARGUMENT,
    `invalid ${kind} id: expected ${ID_BYTES} bytes, got ${bytes.length}`,
  );
}

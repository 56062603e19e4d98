import { Metadata, type ServerUnaryCall } from '@grpc/grpc-js';
import type { ForwardingContext } from '../../read/tiers/forwarding-context.js';
import { HEADERS } from '../../read/tiers/headers.js';

type Call = ServerUnaryCall<unknown, unknown>;

export function visitOf(call: Call): ForwardingContext {
  return {
    trail: new Set(),
    timeLeftMs: Number(call.getDeadline()) - Date.now(),
    whileAwaited() {
      const controller = new AbortController();
      if (call.cancelled) controller.abort();
      call.once('cancelled', () => controller.abort());
      return controller.signal;
    },
  };
}

/** Sends `served-by` as a header, and gives it for the trailers too: an error shows only those to some clients. */
export function announceServedBy(call: Call, { servedBy }: ForwardingContext): Metadata | undefined {
  if (servedBy === undefined) return undefined;
  const metadata = new Metadata();
  metadata.set(HEADERS.servedBy, servedBy);
  call.sendMetadata(metadata);
  return metadata;
}

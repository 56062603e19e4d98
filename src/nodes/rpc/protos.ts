import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { fromJSON, type PackageDefinition, type ServiceDefinition } from '@grpc/proto-loader';
import protobuf from 'protobufjs';

const PROTO_FOLDER = fileURLToPath(new URL('../../../proto', import.meta.url));

/** Reads files under proto/, as they are written. */
export function readSchema(...files: string[]): protobuf.Root {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => join(PROTO_FOLDER, target);
  return root.loadSync(files, { keepCase: true });
}

/** Messages become plain objects: every field present, ids as Buffers, integers and enums as numbers. */
export function defineServices(schema: protobuf.INamespace): PackageDefinition {
  return fromJSON(schema, { longs: Number, defaults: true });
}

// protobufjs would put U+FFFD for invalid UTF-8 and accept a cut-off string, so texts are read as bytes.
function withTextsAsBytes(root: protobuf.Root): protobuf.INamespace {
  const retype = (key: string, field: protobuf.IField): protobuf.IField =>
    key === 'error_message' ? { ...field, type: 'bytes' } : field;
  return JSON.parse(JSON.stringify(root.toJSON(), retype)) as protobuf.INamespace;
}

export type ServiceName =
  'flow.access.AccessAPI' | 'flow.execution.ExecutionAPI' | 'flow.executiondata.ExecutionDataAPI';

let services: PackageDefinition | undefined;

/** A Flow service as its nodes speak it. Every `error_message` is a Buffer. */
export function flowService(name: ServiceName): ServiceDefinition {
  services ??= defineServices(
    withTextsAsBytes(readSchema('flow/access.proto', 'flow/execution.proto', 'flow/executiondata.proto')),
  );
  return services[name] as ServiceDefinition;
}

export const BlockStatus = { unknown: 0, finalized: 1, sealed: 2 } as const;

export const TransactionStatus = {
  unknown: 0,
  pending: 1,
  finalized: 2,
  executed: 3,
  sealed: 4,
  expired: 5,
} as const;

import type { PackageDefinition } from '@grpc/proto-loader';
import { protoPath as healthProtoPath } from 'grpc-health-check';
import protobuf from 'protobufjs';
import { defineServices, readSchema } from '../../nodes/rpc/protos.js';

export const SERVICE = 'flow.execution.ExecutionAPI';

/** The schema cut down to the methods that are served, so that reflection offers no others. */
export function executionDefinitions(methods: string[]): PackageDefinition {
  const schema = readSchema('flow/execution.proto');
  const service = schema.lookupService(SERVICE);
  for (const method of service.methodsArray) if (!methods.includes(method.name)) service.remove(method);
  return defineServices(schema.toJSON());
}

/**
 * The standard health service, for reflection. protobufjs describes a map in a way that Go clients
 * refuse, so its one map becomes the list of entries that it is on the wire.
 */
export function healthDefinitions(): PackageDefinition {
  const schema = new protobuf.Root().loadSync(healthProtoPath, { keepCase: true });
  const list = schema.lookupType('grpc.health.v1.HealthListResponse');
  const entry = new protobuf.Type('Entry')
    .add(new protobuf.Field('key', 1, 'string'))
    .add(new protobuf.Field('value', 2, 'HealthCheckResponse'));
  for (const field of list.fieldsArray) list.remove(field);
  list.add(entry).add(new protobuf.Field('statuses', 1, 'Entry', 'repeated'));
  return defineServices(schema.toJSON());
}

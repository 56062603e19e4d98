import type { ServiceDefinition } from '@grpc/proto-loader';
import protobuf from 'protobufjs';
import { defineServices } from '../../nodes/rpc/protos.js';

// Wider than proto/ on purpose: a gateway must keep the methods and fields that this project has no use for.
const SCHEMA = `
  syntax = "proto3";
  package flow.access;

  service AccessAPI {
    rpc GetTransactionResult(ById) returns (Result);
    rpc GetTransactionResultByIndex(ByIndex) returns (Result);
    rpc GetTransactionResultsByBlockID(ByBlock) returns (Results);
    rpc GetSystemTransactionResult(BySystemId) returns (Result);
    rpc GetScheduledTransactionResult(ByNumber) returns (Result);
    rpc SendAndSubscribeTransactionStatuses(Sending) returns (stream Update);
    rpc LegacyGetTransactionResult(ById) returns (LegacyResult);
  }

  message ById { bytes id = 1; bytes block_id = 2; }
  message ByIndex { bytes block_id = 1; uint32 index = 2; }
  message ByBlock { bytes block_id = 1; }
  message BySystemId { bytes block_id = 1; bytes id = 4; }
  message ByNumber { uint64 id = 1; }
  message Transaction { bytes script = 1; }
  message Sending { Transaction transaction = 1; }

  message Event { string type = 1; bytes transaction_id = 2; uint32 transaction_index = 3; bytes payload = 5; }
  message Result {
    uint32 status = 1;
    uint32 status_code = 2;
    bytes error_message = 3;
    repeated Event events = 4;
    bytes block_id = 5;
    bytes transaction_id = 6;
    bytes collection_id = 7;
    uint64 block_height = 8;
    uint64 computation_usage = 10;
  }
  message Results { repeated Result transaction_results = 1; }
  message Update { Result transaction_results = 1; uint64 message_index = 2; }
  message LegacyResult { uint32 status = 1; uint32 status_code = 2; bytes error_message = 3; repeated Event events = 4; }
`;

let service: ServiceDefinition | undefined;

function define(): ServiceDefinition {
  const { root } = protobuf.parse(SCHEMA, { keepCase: true });
  const methods = defineServices(root.toJSON())['flow.access.AccessAPI'] as ServiceDefinition;
  Object.assign(methods.LegacyGetTransactionResult ?? {}, { path: '/access.AccessAPI/GetTransactionResult' });
  return methods;
}

/** Every gRPC method that returns a result. That of the legacy API is named `LegacyGetTransactionResult`. */
export function resultService(): ServiceDefinition {
  return (service ??= define());
}

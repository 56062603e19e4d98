// The simulated network shares proto/ with the clients, so it cannot reveal a wrong field number.
// Here the bytes are put together without a schema, from the numbers and types of Flow's own definitions.
import { describe, expect, it } from '@jest/globals';
import { BlockStatus, flowService, readSchema, TransactionStatus } from '../../src/nodes/rpc/protos.js';

function varint(value) {
  const bytes = [];
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest > 0x7fn; rest >>= 7n) bytes.push(Number(rest & 0x7fn) | 0x80);
  return Buffer.from([...bytes, Number(rest)]);
}

// A field is its name, its value once decoded, and its bytes.
const integer = (name, number, value) => ({
  name,
  value,
  bytes: Buffer.concat([varint(number << 3), varint(value)]),
});

function delimited(name, number, value, body = Buffer.from(value)) {
  return { name, value, bytes: Buffer.concat([varint((number << 3) | 2), varint(body.length), body]) };
}

const valueOf = (fields) => Object.fromEntries(fields.map(({ name, value }) => [name, value]));
const bytesOf = (fields) => Buffer.concat(fields.map(({ bytes }) => bytes));
const message = (name, number, ...fields) => delimited(name, number, valueOf(fields), bytesOf(fields));
const twice = ({ name, value, bytes }) => ({
  name,
  value: [value, value],
  bytes: Buffer.concat([bytes, bytes]),
});

// Values that the neighbouring types would get wrong: too wide, signed, or not UTF-8.
const id = (name, number) => delimited(name, number, Buffer.alloc(32, 0xf0 + number));
const uint32 = (name, number) => integer(name, number, 0xffff_fff0 + number);
const uint64 = (name, number) => integer(name, number, 2 ** 40 + number);
const text = (name, number) => delimited(name, number, `${name} é`);
const errorMessage = (number) => delimited('error_message', number, Buffer.from([0x61, 0xff, 0x00]));

const encoding = (number) => integer('event_encoding_version', number, 1);
const timestamp = message(
  'timestamp',
  4,
  integer('seconds', 1, -(2 ** 40)),
  integer('nanos', 2, 999_000_000),
);
const header = [id('id', 1), id('parent_id', 2), uint64('height', 3), timestamp, text('chain_id', 11)];
const headerReply = [message('block', 1, ...header), integer('block_status', 2, 2)];
const messageReply = [id('transaction_id', 1), errorMessage(2)];
const result = [
  integer('status', 1, 4),
  uint32('status_code', 2),
  errorMessage(3),
  id('block_id', 5),
  id('transaction_id', 6),
  id('collection_id', 7),
  uint64('block_height', 8),
];
const versionInfo = [
  text('semver', 1),
  id('spork_id', 3),
  uint64('spork_root_block_height', 5),
  uint64('node_root_block_height', 6),
];
const guarantees = twice(message('collection_guarantees', 5, id('collection_id', 1)));
const accounts = [message('proposal_key', 5, id('address', 1)), id('payer', 6), twice(id('authorizers', 7))];
const events = twice(message('events', 3, id('transaction_id', 2)));

/** The request and reply of each method. */
const WIRE = {
  'flow.execution.ExecutionAPI': {
    Ping: [[], []],
    GetTransactionErrorMessage: [[id('block_id', 1), id('transaction_id', 2)], messageReply],
    GetTransactionErrorMessageByIndex: [[id('block_id', 1), uint32('index', 2)], messageReply],
    GetTransactionErrorMessagesByBlockID: [
      [id('block_id', 1)],
      [twice(message('results', 1, id('transaction_id', 1), uint32('index', 2), errorMessage(3)))],
    ],
    GetTransactionResultsByBlockID: [
      [id('block_id', 1)],
      [twice(message('transaction_results', 1, uint32('status_code', 1), errorMessage(2), events))],
    ],
    GetTransactionResult: [
      [id('block_id', 1), id('transaction_id', 2)],
      [uint32('status_code', 1), errorMessage(2), events],
    ],
    GetLatestBlockHeader: [
      [integer('is_sealed', 1, true)],
      [message('block', 1, id('id', 1), uint64('height', 3))],
    ],
  },
  'flow.access.AccessAPI': {
    Ping: [[], []],
    GetNodeVersionInfo: [[], [message('info', 1, ...versionInfo)]],
    GetNetworkParameters: [[], [text('chain_id', 1)]],
    GetLatestProtocolStateSnapshot: [[], [id('serializedSnapshot', 1)]],
    GetLatestBlockHeader: [[integer('is_sealed', 1, true)], headerReply],
    GetBlockHeaderByID: [[id('id', 1)], headerReply],
    GetBlockHeaderByHeight: [[uint64('height', 1)], headerReply],
    SubscribeBlockHeadersFromStartHeight: [
      [uint64('start_block_height', 1), integer('block_status', 2, 2)],
      [message('header', 1, ...header)],
    ],
    GetBlockByID: [
      [id('id', 1)],
      [
        message('block', 1, id('id', 1), uint64('height', 3), guarantees, twice(id('signatures', 7))),
        integer('block_status', 2, 2),
      ],
    ],
    GetCollectionByID: [
      [id('id', 1)],
      [message('collection', 1, id('id', 1), twice(id('transaction_ids', 2)))],
    ],
    GetExecutionReceiptsByBlockID: [
      [id('block_id', 1)],
      [twice(message('receipts', 1, message('meta', 1, id('executor_id', 1))))],
    ],
    GetTransaction: [[id('id', 1), id('block_id', 2), encoding(4)], [message('transaction', 1, ...accounts)]],
    GetSystemTransaction: [[id('block_id', 1), id('id', 2)], [message('transaction', 1, ...accounts)]],
    GetTransactionsByBlockID: [
      [id('block_id', 1), encoding(2)],
      [twice(message('transactions', 1, ...accounts))],
    ],
    GetTransactionResult: [
      [id('id', 1), id('block_id', 2), encoding(4)],
      result.toSpliced(
        3,
        0,
        twice(message('events', 4, id('transaction_id', 2), uint32('transaction_index', 3))),
      ),
    ],
    GetTransactionResultByIndex: [[id('block_id', 1), uint32('index', 2), encoding(3)], result],
    GetSystemTransactionResult: [[id('block_id', 1), encoding(2)], result],
    GetTransactionResultsByBlockID: [
      [id('block_id', 1), encoding(2)],
      [twice(message('transaction_results', 1, ...result))],
    ],
  },
};

describe.each(Object.entries(WIRE))('%s', (serviceName, methods) => {
  const service = flowService(serviceName);

  it('declares no method that is not checked here', () => {
    expect(Object.keys(service).sort()).toEqual(Object.keys(methods).sort());
  });

  // Decoding fills in every declared field, so one that is missing above fails the comparison.
  it.each(Object.entries(methods))(
    "%s has Flow's path, field numbers and types",
    (name, [request, reply]) => {
      const method = service[name];

      expect(method).toMatchObject({
        path: `/${serviceName}/${name}`,
        requestStream: false,
        responseStream: name.startsWith('Subscribe'),
      });
      expect(method.requestDeserialize(bytesOf(request))).toEqual(valueOf(request));
      expect(method.responseDeserialize(bytesOf(reply))).toEqual(valueOf(reply));
      expect(method.requestSerialize(valueOf(request))).toEqual(bytesOf(request));
      expect(method.responseSerialize(valueOf(reply))).toEqual(bytesOf(reply));
    },
  );
});

describe('the schema', () => {
  const execution = flowService('flow.execution.ExecutionAPI');

  it('reads an absent index as 0', () => {
    const reply = message('results', 1, id('transaction_id', 1), errorMessage(3)).bytes;
    const request = id('block_id', 1).bytes;

    expect(execution.GetTransactionErrorMessagesByBlockID.responseDeserialize(reply).results[0].index).toBe(
      0,
    );
    expect(execution.GetTransactionErrorMessageByIndex.requestDeserialize(request).index).toBe(0);
  });

  it('skips the fields that it leaves out', () => {
    const { responseDeserialize } = flowService('flow.access.AccessAPI').GetTransactionResultByIndex;
    const others = [
      message('events', 4, text('type', 1)),
      message('metadata', 9),
      uint64('computation_usage', 10),
    ];

    expect(responseDeserialize(bytesOf([...others, ...result]))).toEqual(valueOf(result));
  });

  it('numbers its enums as Flow does', () => {
    const schema = readSchema('flow/entities.proto');
    const valuesOf = (name) => ({ ...schema.lookupEnum(`flow.entities.${name}`).values });

    expect(valuesOf('BlockStatus')).toEqual({ BLOCK_UNKNOWN: 0, BLOCK_FINALIZED: 1, BLOCK_SEALED: 2 });
    expect(BlockStatus).toEqual({ unknown: 0, finalized: 1, sealed: 2 });
    expect(valuesOf('TransactionStatus')).toEqual({
      UNKNOWN: 0,
      PENDING: 1,
      FINALIZED: 2,
      EXECUTED: 3,
      SEALED: 4,
      EXPIRED: 5,
    });
    expect(TransactionStatus).toEqual({
      unknown: 0,
      pending: 1,
      finalized: 2,
      executed: 3,
      sealed: 4,
      expired: 5,
    });
    expect(valuesOf('EventEncodingVersion')).toEqual({ JSON_CDC_V0: 0, CCF_V0: 1 });
  });
});

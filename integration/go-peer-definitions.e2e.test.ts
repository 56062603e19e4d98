import { readdirSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import protobuf from 'protobufjs';
import { RESULT_METHODS } from '../src/gateway/grpc/methods.js';
import { ENCLOSED_RESULTS, RESULT } from '../src/gateway/grpc/results.js';
import { readSchema } from '../src/nodes/rpc/protos.js';
import { describeWith } from '../test/support/programs.js';
import { flowDescriptors } from './support/go-peer.js';

const PROTO_FILES = readdirSync(new URL('../proto', import.meta.url), { recursive: true }).filter((name) =>
  name.endsWith('.proto'),
);

let loading;

/** Flow's messages and enums by full name, and its methods by path. */
function flowDefinitions() {
  return (loading ??= flowDescriptors().then((files) => {
    const [types, methods] = [new Map(), new Map()];
    const addTypes = (scope, list) => {
      for (const type of list) {
        types.set(`${scope}.${type.name}`, type);
        addTypes(`${scope}.${type.name}`, [...(type.nested_type ?? []), ...(type.enum_type ?? [])]);
      }
    };
    for (const file of files) {
      addTypes(`.${file.package}`, [...file.message_type, ...file.enum_type]);
      for (const { name, method: list } of file.service)
        for (const method of list) methods.set(`/${file.package}.${name}/${method.name}`, method);
    }
    return { types, methods };
  }));
}

const within = (namespace) => (namespace.nestedArray ?? []).flatMap((item) => [item, ...within(item)]);
const describeField = (isRepeated, type, name, number) =>
  `${isRepeated ? 'repeated ' : ''}${type} ${name} = ${number}`;
const describeFlowField = ({ label, type, name, number }) =>
  describeField(label === 'LABEL_REPEATED', type.replace('TYPE_', '').toLowerCase(), name, number);

function kindOf({ resolvedType, type }) {
  if (!resolvedType) return type;
  return resolvedType instanceof protobuf.Enum ? 'enum' : 'message';
}

/** Types are paired by where they are used, since their names are not on the wire and ours are shorter. */
function differences(schema, { types, methods }) {
  const found = new Set();
  const reached = new Set();
  const compare = (place, ours, theirs) => {
    if (ours !== theirs) found.add(`${place}: ours is "${ours}", Flow's is "${theirs}"`);
    return ours === theirs;
  };
  function compareType(ours, flowName) {
    const theirs = types.get(flowName);
    reached.add(ours);
    if (ours instanceof protobuf.Enum) {
      const flowValues = theirs.value.map(({ name, number }) => [name, number]);
      return compare(ours.name, Object.entries(ours.values).join(' '), flowValues.join(' '));
    }
    for (const field of ours.fieldsArray) {
      const match = theirs.field.find(({ name }) => name === field.name);
      const described = describeField(field.repeated, kindOf(field), field.name, field.id);
      if (compare(ours.name, described, match && describeFlowField(match)) && field.resolvedType)
        compareType(field.resolvedType, match.type_name);
    }
  }

  const declared = within(schema.resolveAll());
  for (const method of declared.flatMap((item) => item.methodsArray ?? [])) {
    const path = `/${method.parent.fullName.slice(1)}/${method.name}`;
    const match = methods.get(path);
    const streams = (request, reply) => `request stream: ${!!request}, reply stream: ${!!reply}`;
    const ours = streams(method.requestStream, method.responseStream);
    compare(path, ours, match && streams(match.client_streaming, match.server_streaming));
    if (!match) continue;
    compareType(method.resolvedRequestType, match.input_type);
    compareType(method.resolvedResponseType, match.output_type);
  }
  for (const item of declared) {
    const isType = item instanceof protobuf.Type || item instanceof protobuf.Enum;
    if (isType && !reached.has(item)) found.add(`${item.name}: no method leads to it`);
  }
  return [...found];
}

/** For each `error_message` that a message can hold, the fields that lead to it. */
function routesToText(types, name, ancestors = []) {
  if (ancestors.includes(name)) return [];
  return types.get(name).field.flatMap((field) => {
    if (field.name === 'error_message') return [[field]];
    if (field.type !== 'TYPE_MESSAGE') return [];
    return routesToText(types, field.type_name, [...ancestors, name]).map((route) => [field, ...route]);
  });
}

describeWith('go', "the descriptors in Flow's protobuf module", () => {
  it('agree with every method, field and enum value in proto/', async () => {
    expect(differences(readSchema(...PROTO_FILES), await flowDefinitions())).toEqual([]);
  });

  it.each([
    ['a field number', 'entities.nested.BlockHeader.fields.chain_id', { id: 12 }, 'string chain_id = 12'],
    ['a type', 'entities.nested.Timestamp.fields.seconds', { type: 'uint64' }, 'uint64 seconds'],
    ['a repetition', 'entities.nested.Collection.fields.id', { rule: 'repeated' }, 'repeated bytes id'],
    ['an enum value', 'entities.nested.BlockStatus.values', { BLOCK_SEALED: 3 }, 'BLOCK_SEALED,3'],
    ['a stream', 'access.nested.AccessAPI.methods.Ping', { responseStream: true }, 'reply stream: true'],
    ['a reply', 'access.nested.AccessAPI.methods.Ping', { responseType: 'IdRequest' }, 'bytes id = 1'],
    ['a field', 'access.nested.Empty.fields', { extra: { id: 1, type: 'bool' } }, 'bool extra = 1'],
    [
      'a method',
      'access.nested.AccessAPI.methods',
      { Pong: { requestType: 'Empty', responseType: 'Empty' } },
      'AccessAPI/Pong',
    ],
    ['a message', 'access.nested', { Stray: { fields: {} } }, 'Stray'],
  ])('disagree with %s that is wrong', async (_name, place, change, expected) => {
    const json = readSchema(...PROTO_FILES).toJSON();
    const target = place.split('.').reduce((part, key) => part[key], json.nested.flow.nested);
    Object.assign(target, change);
    expect(differences(protobuf.Root.fromJSON(json), await flowDefinitions())).toEqual([
      expect.stringContaining(expected),
    ]);
  });

  it('have a text in just the Access replies that the gateway patches, where it looks for it', async () => {
    const { types, methods } = await flowDefinitions();
    const text = `string error_message = ${RESULT.errorMessage}`;
    const enclosure = `message transaction_results = ${ENCLOSED_RESULTS}`;
    const routeOf = { result: [text], list: [`repeated ${enclosure}`, text], update: [enclosure, text] };
    const inFlow = [...methods]
      .filter(([path]) => !path.includes('.ExecutionAPI/'))
      .map(([path, method]) => [path, routesToText(types, method.output_type)])
      .filter(([, routes]) => routes.length > 0)
      .map(([path, routes]) => [path, routes.map((route) => route.map(describeFlowField))]);
    const inGateway = [...RESULT_METHODS].map(([path, { shape }]) => [path, [routeOf[shape]]]);
    expect(Object.fromEntries(inGateway)).toEqual(Object.fromEntries(inFlow));
  });

  it('agree with the numbers by which the gateway reads results and requests', async () => {
    const { types, methods } = await flowDefinitions();
    const fieldsAt = (typeName, numbers) =>
      Object.entries(numbers).map(([role, wanted]) => {
        const { label, type, name } = types.get(typeName).field.find(({ number }) => number === wanted) ?? {};
        return `${role}: ${label} ${type} ${name}`;
      });
    const single = (role, type, name) => `${role}: LABEL_OPTIONAL TYPE_${type} ${name}`;
    expect(fieldsAt('.flow.access.TransactionResultResponse', RESULT)).toEqual([
      single('statusCode', 'UINT32', 'status_code'),
      single('errorMessage', 'STRING', 'error_message'),
      single('blockId', 'BYTES', 'block_id'),
      single('transactionId', 'BYTES', 'transaction_id'),
      single('blockHeight', 'UINT64', 'block_height'),
    ]);
    const inRequests = [
      single('blockId', 'BYTES', 'block_id'),
      single('transactionId', 'BYTES', 'id'),
      single('index', 'UINT32', 'index'),
    ];
    const read = [...RESULT_METHODS].flatMap(([path, { request = {} }]) =>
      fieldsAt(methods.get(path).input_type, request),
    );
    expect(new Set(read)).toEqual(new Set(inRequests));
  });
});

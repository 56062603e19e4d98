import { readFileSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { parseArguments } from '../../src/cli/arguments.js';

const VARIABLES = { ACCESS_NODE: 'access:9000', EXECUTION_NODES: 'discover' };
const text = readFileSync(new URL('../../deploy/compose/compose.yaml', import.meta.url), 'utf8');
const { services } = parse(
  text.replace(/\$\{(\w+)[^}]*\}/g, (_all, name) => VARIABLES[name] ?? 'secret'),
  { merge: true },
);

it('gives each process of the compose file settings that serve takes, and a database of that file', async () => {
  const processes = [];
  for (const { environment } of Object.values(services).filter(({ build }) => build)) {
    const { invocation, warnings } = await parseArguments(['serve'], environment);
    const [{ host }] = invocation.config.databaseUrl.clientConfigs();
    processes.push([invocation.config.role, services[host] && host, ...warnings]);
  }
  expect(processes).toEqual([
    ['indexer', 'primary'],
    ['api', 'primary'],
    ['api', 'replica'],
  ]);
});

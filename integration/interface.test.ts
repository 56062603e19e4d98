import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { describe, expect, it } from '@jest/globals';
import { COMMANDS } from '../src/cli/commands.js';
import { flagOf, optionsIn } from '../src/config/options.js';
import { onCleanup } from '../test/support/cleanup.js';
import { ADMIN } from './support/admin.js';
import { exportedTypes } from './support/exported-types.js';
import { serve, startNetwork } from './support/network.js';

// A line may be added to these snapshots. One that goes or changes breaks somebody's program: see docs/contributing/testing.md.
describe('the public interface', () => {
  it('has these commands and flags', () => {
    const commandsOf = new Map();
    for (const [command, { groups }] of Object.entries(COMMANDS)) {
      for (const [name, { type, default: fallback }] of optionsIn(groups)) {
        const flag = [`--${flagOf(name)}`, type.placeholder, fallback && `= ${fallback}`]
          .filter(Boolean)
          .join(' ');
        commandsOf.set(flag, [...(commandsOf.get(flag) ?? []), command]);
      }
    }
    expect(
      [...commandsOf]
        .map(([flag, commands]) => `${flag} (${commands.sort().join(', ')})`)
        .sort()
        .join('\n'),
    ).toMatchSnapshot();
  });

  it('has these routes, with these arguments', async () => {
    const routes = [];
    const watch = ({ fastify }) =>
      fastify.addHook('onRoute', ({ method, url }) => routes.push(`${url} ${method}`));
    subscribe('fastify.initialization', watch);
    onCleanup(() => unsubscribe('fastify.initialization', watch));
    const server = await serve(await startNetwork({ blocks: 0 }), ADMIN);
    // The files of the two pages are nobody's interface.
    const lasting = routes.filter((route) => !/^\/(docs|page)\/| HEAD$/.test(route));
    expect(lasting.sort().join('\n')).toMatchSnapshot('routes');
    const { paths } = (await server.get('/docs/json')).body;
    const parameters = Object.entries(paths).flatMap(([path, { get }]) =>
      (get.parameters ?? []).map(({ name, required }) => `${path} ${name}${required ? '' : '?'}`),
    );
    expect(parameters.sort().join('\n')).toMatchSnapshot('arguments');
  });

  it('has these exports, among them the bodies of replies', () => {
    const [library, client] = exportedTypes(['dist/index.d.ts', 'dist/client/index.d.ts']);
    expect(library).toMatchSnapshot('flow-tx-errors');
    expect(client).toMatchSnapshot('flow-tx-errors/client');
  });
});

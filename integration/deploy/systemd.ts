import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { ERROR_STATUSES } from '../../src/base/errors.js';
import { tempFolder } from '../../test/support/cleanup.js';
import { describeWith } from '../../test/support/programs.js';
import { ANY_PORTS, CLI, launch, outputOf, startCli } from '../support/process.js';
import { restClient } from '../support/rest.js';

const UNIT = 'deploy/systemd/flow-tx-errors.service';
const unit = readFileSync(UNIT, 'utf8');
const setting = (name) => new RegExp(`^${name}=(.*)`, 'm').exec(unit)[1];
const [command, ...args] = setting('ExecStart').split(' ');

/** The unit's command line and the example config, with only their places and addresses changed. */
export async function startAsUnit(net, flags = []) {
  const [state, config] = [tempFolder(), join(tempFolder(), 'config.yaml')];
  writeFileSync(
    config,
    readFileSync('deploy/systemd/config.yaml', 'utf8')
      .replace(`datadir: /var/lib/${setting('StateDirectory')}\n`, `datadir: ${state}\n`)
      .replace('127.0.0.1:9000', net.access.address)
      .replace('execution-nodes: discover', `execution-nodes: ${net.executionNodesFlag}`),
  );
  expect(readFileSync(config, 'utf8')).toContain(state);
  const ownArgs = args.map((arg) => (arg === '/etc/flow-tx-errors/config.yaml' ? config : arg));
  const running = startCli([...ownArgs, ...ANY_PORTS, ...flags], { cwd: state });
  const listening = JSON.parse((await outputOf(running, 'stderr', /^.*"listening".*$/m))[0]);
  return Object.assign(running, restClient(listening.rest), { listening });
}

export function describeUnit() {
  describe(UNIT, () => {
    it('restarts after trouble that may pass, and not after wrong use', () => {
      const restartsAfter = (code) =>
        String(ERROR_STATUSES[code].exit) !== setting('RestartPreventExitStatus');
      const codes = ['invalid_argument', 'conflict', 'unavailable', 'store_locked', 'write_failed'];
      expect(codes.filter(restartsAfter)).toEqual(['unavailable', 'store_locked', 'write_failed']);
    });
  });

  describeWith('systemd-analyze', `${UNIT}, read by systemd`, () => {
    it('has no setting that systemd does not know', async () => {
      const copy = join(tempFolder(), 'flow-tx-errors.service');
      writeFileSync(copy, unit.replace(command, CLI));
      const { code, stderr } = await launch('systemd-analyze', ['verify', copy]).exited;
      // It also reports on the machine's own units.
      expect([code, stderr.split('\n').filter((line) => line.includes('flow-tx-errors'))]).toEqual([0, []]);
    });

    it('has an exposure of at most 2.0, and lets V8 compile', async () => {
      const flags = ['security', '--offline=true', '--threshold=20', '--json=short', UNIT];
      const { code, stdout } = await launch('systemd-analyze', flags, { cwd: '.' }).exited;
      expect(code).toBe(0);
      expect(JSON.parse(stdout)).toContainEqual(
        expect.objectContaining({ name: 'MemoryDenyWriteExecute=', set: false }),
      );
    });
  });
}

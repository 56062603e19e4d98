import { expect } from '@jest/globals';
import { startEmulator, type EmulatorOptions, type SimEmulator } from '../../src/devnet/index.js';
import type { ServiceConfig, ServiceHooks } from '../../src/index.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { fastClock } from '../../test/support/clocks.js';
import { serve } from './network.js';
import { accessPorts } from './ports.js';

/** Fails the test if the product made a call that kills the real emulator. */
export async function runEmulator(options: EmulatorOptions = {}): Promise<SimEmulator> {
  const emulator = await startEmulator({ ...(await accessPorts()), ...options });
  onCleanup(async () => {
    await emulator.stop();
    expect(emulator.calls.filter(({ method }) => method.startsWith('GetExecutionResult'))).toEqual([]);
  });
  return emulator;
}

/** `serve --network emulator`, pointed at the simulation. Its polls come five times as often. */
export const serveEmulator = (emulator: SimEmulator, config: ServiceConfig = {}, hooks: ServiceHooks = {}) =>
  serve({ access: emulator }, { network: 'emulator', ...config }, { clock: fastClock(5), ...hooks });

import type { Config, OptionName } from '../config/options.js';
import type { RemoteSettings } from './remote.js';

/** The settings with which a command is run. */
export interface Invocation {
  readonly config: Config & Pick<RemoteSettings, 'fingerprint'>;
  /** The value that was typed without a flag, if the command takes one. */
  readonly argument?: string;
  /** Whether the user set the option, by a flag, a variable or the config file. */
  readonly isGiven: (name: OptionName) => boolean;
  /** Whether the option is on the command line, and so is meant for this run and no other. */
  readonly isTyped: (name: OptionName) => boolean;
}

/** These node flags may go with an admin listener, because they become fields of the job's request. */
export const JOB_FIELDS: Record<'backfill' | 'verify', readonly OptionName[]> = {
  backfill: ['crossCheck', 'indexAccounts', 'fixedExecutionNodeIds', 'preferredExecutionNodeIds'],
  verify: ['crossCheck'],
};

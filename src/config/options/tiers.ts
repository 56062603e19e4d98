import { unescape } from 'node:querystring';
import { invalidArgument } from '../../base/errors.js';
import type { InstanceAddress } from '../../read/tiers/instance.js';
import * as kinds from '../value-types.js';

const MAX_INSTANCES = 32;

/** The errors never repeat an item, which may hold a password. */
const instanceList: kinds.ValueType<InstanceAddress[], kinds.ListInput> = {
  placeholder: 'URL,...',
  isList: true,
  parse(text, name) {
    const items = kinds.itemsOf(text);
    if (items.length > MAX_INSTANCES)
      throw invalidArgument(`${name} takes at most ${MAX_INSTANCES} instances, but has ${items.length}`);
    const instances = items.map((item, position) => parseInstance(item, `item ${position + 1} of ${name}`));
    return instances.filter(
      (one, position) => instances.findIndex(({ url }) => url === one.url) === position,
    );
  },
};

function parseInstance(text: string, name: string): InstanceAddress {
  // Without its scheme, an item could be one half of a password that holds a comma.
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  // An `@` in the path is the end of a password that holds a slash.
  if (!url || url.pathname.includes('@')) {
    throw invalidArgument(
      `${name} must be an instance's REST address, such as http://127.0.0.1:8071; percent-encode a password in it`,
    );
  }
  if (url.search || url.hash)
    throw invalidArgument(`${name} must end with its host or a path prefix; drop what follows ? or #`);
  const bare = url.origin + url.pathname.replace(/\/+$/, '');
  if (!url.username && !url.password) return { url: bare };
  const credentials = Buffer.from(`${unescape(url.username)}:${unescape(url.password)}`);
  return { url: bare, authorization: `Basic ${credentials.toString('base64')}` };
}

/** The settings of handovers. */
export const TIER_OPTIONS = {
  fullHistoryUrl: {
    group: 'tiers',
    kind: instanceList,
    help: 'The REST addresses of other instances, asked in this order for a height or id that this one does not hold',
  },
  fullHistoryTimeout: {
    group: 'tiers',
    kind: kinds.duration(1),
    default: '5s',
    help: "The time limit of a request to one of them, the reply's body included",
  },
} as const;

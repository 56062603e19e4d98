import { quote } from '../../base/text.js';
import type {
  BlockBody,
  CountsBody,
  EntryBody,
  EntryPageBody,
  ErrorBody,
  GroupPageBody,
  StatusBody,
} from '../../schema/bodies.js';
import type { CountsArguments, GroupsArguments, SearchArguments } from '../../schema/parameters.js';

const TIMEOUT_MS = 45_000;

/** No answer. `reason` is the API's, or `unreachable` where the API did not speak. */
export class Refusal extends Error {
  constructor(
    readonly reason: string,
    message: string,
  ) {
    super(message);
  }

  /** Asking again may help. */
  get mayPass(): boolean {
    return ['unreachable', 'unavailable', 'rate_limited'].includes(this.reason);
  }
}

export function asRefusal(error: unknown): Refusal {
  return error instanceof Refusal ? error : new Refusal('internal', String(error));
}

type Query = Readonly<Record<string, string | number | undefined>>;

export function queryString(query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)]],
  );
  // Colons are legal here, and times are easier to read with them.
  return given.length > 0 ? `?${new URLSearchParams(given).toString().replaceAll('%3A', ':')}` : '';
}

// Paths are relative, so that a proxy may serve all this under a prefix.
async function get<Body>(path: string, query: Query = {}): Promise<Body> {
  const response = await fetch(`v1/${path}${queryString(query)}`, {
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Refusal('unreachable', 'no reply came; the server may be stopped, or the network down');
  });
  const body = (await response.json().catch(() => null)) as Partial<ErrorBody> | null;
  if (response.ok && body) return body as Body;
  if (typeof body?.reason === 'string' && typeof body.message === 'string') {
    throw new Refusal(body.reason, body.message);
  }
  throw new Refusal('unreachable', `the reply (HTTP ${response.status}) did not come from flow-tx-errors`);
}

// Escaping is not enough: a browser resolves `..` even so, and would ask another route.
function segment(text: string): string {
  if (/^\w+$/.test(text)) return text;
  throw new Refusal('invalid_argument', `${quote(text)} is neither an id nor a number`);
}

/** Rows show only what is derived from a message, and one message can be megabytes. */
const NO_MESSAGES = { max_message_length: 0 };

export const api = {
  status: (): Promise<StatusBody> => get('status'),
  search: (query: SearchArguments): Promise<EntryPageBody> =>
    get('transaction_errors', { ...NO_MESSAGES, ...query }),
  groups: (query: GroupsArguments): Promise<GroupPageBody> =>
    get('error_groups', { ...NO_MESSAGES, ...query }),
  counts: (query: CountsArguments): Promise<CountsBody> => get('error_counts', query),
  block: async (block: string): Promise<BlockBody> => get(`blocks/${segment(block)}/transaction_errors`),
  entry: async (block: string, index: string): Promise<EntryBody> =>
    get(`blocks/${segment(block)}/transaction_errors/${segment(index)}`),
  transaction: async (id: string, query: Query): Promise<EntryPageBody> =>
    get(`transaction_errors/${segment(id)}`, query),
};

import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { json } from 'node:stream/consumers';
import { waitFor } from '../../test/support/wait.js';

export function restClient(address) {
  const url = `http://${address}`;
  // Tests poll with this, and `fetch` costs more than the service's answer.
  const get = async (path) => {
    const [response] = await once(
      httpGet(url + path).on('error', () => undefined),
      'response',
    );
    return { status: response.statusCode, body: await json(response) };
  };
  const status = async () => (await get('/v1/status')).body;
  const until = (check, what) =>
    waitFor(async () => {
      const current = await status();
      return check(current) && current;
    }, what);
  return {
    url,
    get,
    status,
    until,
    block: (block) => get(`/v1/blocks/${block}/transaction_errors`),
    entry: (block, transaction) => get(`/v1/blocks/${block}/transaction_errors/${transaction}`),
    transaction: (id, query = '') => get(`/v1/transaction_errors/${id}${query}`),
    /** Every height up to the chain's head is complete. */
    completeUpTo: (height) =>
      until((now) => now.contiguous_height === String(height), `complete blocks up to ${height}`),
    /** Every height up to the chain's head is complete or a placeholder. */
    triedUpTo: (height) =>
      until(
        (now) => now.highest_height === String(height) && now.missing_blocks === 0,
        `every height up to ${height}`,
      ),
    async metric(series) {
      const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n');
      const line = lines.find((candidate) => candidate.startsWith(`flow_tx_errors_${series} `));
      return line && Number(line.split(' ').at(-1));
    },
  };
}

// One store beside another of a tenth its size. Both have accounts.
import { join } from 'node:path';
import { startPeer, startServer } from '../support/programs.js';
import { atMost, under } from '../support/report.js';
import { inTurns, millisecondsOf } from '../support/rounds.js';
import { fill } from '../support/stores.js';
import { lastHeightOf, REGULAR_SENDER } from '../support/workload.js';
import { IN_FLIGHT } from './lookups.js';

/** Lookups are drawn from at most so many blocks, spread evenly. */
const SAMPLED_BLOCKS = 1_000_000;
const DAY_MS = 86_400_000;

/** The first pages to time, by name. */
async function questionsTo({ get }, workload, count) {
  const { groups } = await get('/v1/error_groups');
  const {
    group_id: group,
    contract,
    error_code: code,
  } = groups.filter((each) => each.contract).toSorted((a, b) => a.group_id.localeCompare(b.group_id))[0];
  const middle = workload.blockAt(lastHeightOf(count / 2));
  const [{ transaction_id: transaction }] = (await get(`/v1/transaction_errors?end_height=${middle.height}`))
    .errors;
  const dayBefore = new Date(middle.timestamp - DAY_MS).toISOString();
  const day = `start_time=${dayBefore}&end_time=${middle.timestamp.toISOString()}`;
  const search = (query) => `/v1/transaction_errors?${query}`;
  return {
    'newest failures': search(''),
    'search by height': search(`end_height=${middle.height}`),
    'search by time': search(day),
    'search by code': search(`error_code=${code}`),
    'search by an absent code': search('error_code=7'),
    'search by contract': search(`contract=${contract}`),
    'search by account': search(`account=${REGULAR_SENDER}`),
    'search by group': search(`group_id=${group}`),
    'search by transaction id': search(`transaction_id=${transaction}`),
    'groups of all time': '/v1/error_groups',
    'groups of a day': `/v1/error_groups?${day}`,
    'groups of a contract': `/v1/error_groups?contract=${contract}`,
    'groups of an account': `/v1/error_groups?account=${REGULAR_SENDER}`,
  };
}

const serve = (place) => startServer('--historic', '--index-accounts', ...place.flags);

async function startUp(place) {
  let server;
  const ms = await millisecondsOf(async () => (server = await serve(place)).get('/readyz'));
  await server.child.stop();
  return { ms };
}

async function compare({ size, report, folder }, backend, workload, stores) {
  const label = `At ${stores.map(({ count }) => count.toLocaleString('en-US')).join(' / ')} blocks`;
  const measure = async (what, turns, contestant) => {
    const [large, small] = await inTurns(
      stores.map((store) => () => contestant(store)),
      turns,
    );
    const [figure] = Object.keys(large);
    report.add(backend, `${label}: ${what}`, {
      ours: large[figure],
      theirs: small[figure],
      target: atMost(1.5),
    });
  };
  await measure('start-up, ms', size, ({ place }) => startUp(place));
  for (const store of stores) {
    const { place, count } = store;
    const blocks = workload.save(
      join(folder, `keys-${count}.jsonl`),
      count,
      Math.ceil(count / SAMPLED_BLOCKS),
    );
    store.load = startPeer('load', { blocks, upTo: lastHeightOf(count) });
    store.server = await serve(place);
    store.questions = await questionsTo(store.server, workload, count);
  }
  await measure('lookup under load, µs', size, async ({ load, server }) => {
    const burst = { kind: 'rest', address: server.rest, inFlight: IN_FLIGHT, seconds: size.burstSeconds };
    return { microseconds: 1e6 / (await load.ask(burst)).perSecond };
  });
  for (const name of Object.keys(stores[0].questions)) {
    await measure(`${name}, ms`, { rounds: 3 * size.rounds, warmUp: 5 }, async ({ server, questions }) => ({
      ms: await millisecondsOf(() => server.get(questions[name])),
    }));
  }
  await measure('peak resident MB', { rounds: 1 }, ({ server }) => ({
    megabytes: server.child.megabytes('VmHWM'),
  }));
  const { child } = stores[0].server;
  report.add(backend, 'Peak resident MB of the larger', {
    ours: child.megabytes('VmHWM'),
    target: under(300),
  });
  report.add(backend, 'At the end, MB that are no mapped file', { ours: child.megabytes('RssAnon') });
  for (const { server, load } of stores) await Promise.all([server.child.stop(), load.stop()]);
}

export async function scale(scene, backends) {
  const workload = scene.workload.with({ hasAccounts: true });
  for (const backend of backends) {
    const stores = [];
    for (const count of [scene.size.large, scene.size.large / 10])
      stores.push({ count, place: await fill(backend.place(`scale_${count}`), workload, count) });
    await compare(scene, backend, workload, stores);
  }
}

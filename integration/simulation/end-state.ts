import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { PATIENCE_MS } from '../../test/support/wait.js';
import { statesAt } from './answers.js';
import { unworded } from './oracle.js';
import { ROOT, TOPICS } from './plan.js';

const placeOf = ({ block_height, height = block_height, index }) => `${height}/${index}`;

/** Polls until `lacks` names nothing. A violation ends the wait, because it is the better explanation. */
export async function settle({ oracle }, lacks) {
  const deadline = Date.now() + PATIENCE_MS;
  for (let lack = await lacks(); lack; lack = await lacks()) {
    if (oracle.violations.length > 0) throw new Error('a promise is broken');
    if (Date.now() > deadline) throw new Error(`the service does not come to rest: ${lack}`);
    await sleep(15);
  }
}

/** By the status alone: a lookup would repair what the service must repair by itself. */
export function untilFilled(scene) {
  return settle(scene, async () => {
    const { contiguous_height: height, ranges, problem, unchecked_blocks } = await scene.life.server.status();
    if (unchecked_blocks > 0 && !scene.plan.believesOneNode)
      return `${unchecked_blocks} blocks are unchecked`;
    return Number(height) === scene.net.chain.sealedHeight ? problem : JSON.stringify(ranges);
  });
}

/**
 * Whether a pin, a rule or a deletion came in time depends on the faults. So the former are taken away and the
 * latter repeated, after which the store has only one right state. Gives the facts that it must hold.
 */
export async function untilRetained(scene, operator) {
  const { oracle, life, net } = scene;
  const { pins } = (await life.admin.send('GET', 'pins')).body;
  for (const height of new Set([...oracle.pins, ...pins.map((pin) => Number(pin.block_height))]))
    await operator.unpin({ height });
  for (const topic of TOPICS) await operator['delete rule']({ topic });
  for (const height of operator.doomed) await operator.delete({ height, force: true });

  const stays = (item) =>
    !operator.doomed.has(item.height) &&
    (!oracle.isOverLimit(item) || (item.errorMessage && oracle.isProtectedByRule(item)));
  const stateOf = ({ height }) => {
    const kept = (oracle.factsAt(height).length > 0 ? oracle.factsAt(height) : [{ height }]).map(stays);
    return kept.every(Boolean) ? 'complete' : kept.some(Boolean) ? 'partial' : 'pruned';
  };
  const states = net.chain.blocks().map(stateOf);
  const kept = oracle.facts.filter(stays);
  await settle(scene, async () => {
    const { ranges, failures } = await life.server.status();
    const gaps = Object.entries(ranges).flatMap(([state, list]) =>
      list.map((range) => ({ ...range, state })),
    );
    const wrong = states.findIndex(
      (state, offset) => !isDeepStrictEqual(statesAt(gaps, ROOT + offset), [state]),
    );
    if (wrong >= 0) return `height ${ROOT + wrong} should be ${states[wrong]} in ${JSON.stringify(ranges)}`;
    if (scene.plan.indexAccounts) {
      const { body } = await life.server.get(`/v1/error_counts?account=${'0'.repeat(16)}`);
      const lacking = body.incomplete.filter(({ state }) => state === 'no_accounts');
      if (lacking.length > 0) return `accounts are lacking in ${JSON.stringify(lacking)}`;
    }
    if (failures === kept.length) return undefined;
    const { errors } = (await life.server.get('/v1/transaction_errors?limit=1000')).body;
    const surplus = errors.map(placeOf).filter((place) => !kept.some((fact) => placeOf(fact) === place));
    return `it holds ${failures} failures, not ${kept.length}; these should be gone: ${surplus.join(', ')}`;
  });
  return kept;
}

/** A call that hung before the faults ended can fail after that. The service then rightly doubts the head for a moment. */
export async function answersAtRest(scene) {
  let answers;
  await settle(scene, async () => {
    answers = await answersOf(scene);
    const gaps = [...answers.incomplete, ...answers.counts.incomplete];
    const doubtsHead = gaps.some(({ end_height }) => Number(end_height) > scene.net.chain.sealedHeight);
    return (doubtsHead || !answers.status.ready) && 'it is not ready, or does not know the head';
  });
  return answers;
}

/** Every answer that must not depend on the faults. Who gave a text, and in which wording, may. */
async function answersOf({ life: { server }, net, plan }) {
  const get = async (path) => (await server.get(`/v1/${path}`)).body;
  const blocks = [];
  for (const { height } of net.chain.blocks()) {
    const { block_id, block_timestamp, state, omitted, reason, errors } = (await server.block(height)).body;
    const entries = errors?.map(({ transaction_id, index, error_message, placeholder, payer }) => ({
      transaction_id,
      index,
      text: unworded(error_message),
      placeholder,
      // Accounts are not added to a partial block.
      payer: state === 'complete' ? payer : undefined,
    }));
    blocks.push({ height, block_id, block_timestamp, state, omitted, reason, entries });
  }
  const { ranges, failures, intended_range, sporks, ready } = await server.status();
  const search = await get('transaction_errors?limit=1000');
  const { groups } = await get('error_groups?limit=1000');
  return {
    blocks,
    status: { ranges, failures, intended_range, sporks, ready },
    found: search.errors.map(placeOf),
    incomplete: search.incomplete,
    counts: await get('error_counts'),
    groups: plan.rewords ? undefined : groups.map((group) => ({ ...group, sample: undefined })),
  };
}

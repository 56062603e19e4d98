import { analyse } from '../../../src/analysis/index.js';

const INTERVAL_MS = { '1m': 60_000, '1h': 3_600_000, '1d': 86_400_000 };
const analyses = new Map();

function analysisOf({ placeholder, errorMessage }) {
  if (placeholder) return { errorCode: null, contracts: [], groupId: null };
  if (!analyses.has(errorMessage)) analyses.set(errorMessage, analyse(errorMessage));
  return analyses.get(errorMessage);
}

const fold = (text) => text.replace(/[Σς]/g, 'σ').toLowerCase();

/** What the routes must answer, worked out from a list of blocks with no index and none of their code. */
export function plainFailures(blocks, args) {
  const all = blocks.flatMap(({ height, timestamp, errors }) =>
    errors.map((entry) => ({ ...entry, height, time: timestamp.getTime(), ...analysisOf(entry) })),
  );
  const tests = {
    start_height: (failure, value) => failure.height >= value,
    end_height: (failure, value) => failure.height <= value,
    start_time: (failure, value) => failure.time >= Date.parse(value),
    end_time: (failure, value) => failure.time <= Date.parse(value),
    error_code: (failure, value) => failure.errorCode === value,
    contract: ({ contracts }, value) =>
      contracts.some((name) => name === value || name.split('.')[1] === value),
    group_id: (failure, value) => failure.groupId === value,
    account: ({ accounts }, value) =>
      Object.values(accounts ?? {})
        .flat()
        .includes(value),
    transaction_id: (failure, value) => value.includes(failure.transactionId),
    q: (failure, value) => fold(failure.errorMessage).includes(fold(value)),
  };
  return all.filter((failure) =>
    Object.entries(tests).every(([name, test]) => args[name] === undefined || test(failure, args[name])),
  );
}

export function plainGroups(failures, order) {
  const groups = [...new Set(failures.flatMap(({ groupId }) => groupId ?? []))].sort().map((groupId) => {
    const members = failures.filter((failure) => failure.groupId === groupId);
    const times = members.map(({ time }) => time);
    const sample = members.at(-1);
    return {
      group_id: groupId,
      title: sample.title,
      error_code: sample.errorCode,
      contract: sample.contract,
      count: members.length,
      first_seen: new Date(Math.min(...times)).toISOString(),
      last_seen: new Date(Math.max(...times)).toISOString(),
      sample: `${sample.height}/${sample.index}`,
    };
  });
  const valueOf = (group) => (order === 'count' ? group.count : Date.parse(group[order]));
  return groups.sort((a, b) => valueOf(b) - valueOf(a));
}

export function plainCounts(failures, interval) {
  const starts = failures.map(({ time }) => Math.floor(time / INTERVAL_MS[interval]) * INTERVAL_MS[interval]);
  return [...new Set(starts)]
    .sort((a, b) => a - b)
    .map((start) => ({
      time: new Date(start).toISOString(),
      count: starts.filter((other) => other === start).length,
    }));
}

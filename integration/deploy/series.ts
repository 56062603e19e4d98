/** The metrics of a /metrics reply, each with its labels and the values that those have. */
export function exposedIn(text: string): Map<string, Map<string, Set<string>>> {
  const metrics = new Map();
  for (const [, name, pairs = ''] of text.matchAll(/^(\w+)(?:\{(.*)\})? /gm)) {
    const labels = metrics.get(name) ?? new Map();
    metrics.set(name, labels);
    for (const [, label, value] of pairs.matchAll(/(\w+)="([^"]*)"/g))
      labels.set(label, (labels.get(label) ?? new Set()).add(value));
  }
  return metrics;
}

const ADDED_BY_PROMETHEUS = ['job', 'instance'];
const OPERATORS = ['and', 'or', 'unless'];

/** What a query, and the legend or summary that goes with it, name but the service does not expose. */
export function unknownNames({ expr, text = '' }, exposed): string[] {
  const grouping = /\b(?:by|on|without|ignoring) \(([^)]*)\)/g;
  const bare = expr.replace(grouping, '').replace(/\[[^\]]*\]/g, '');
  const selectors = [...bare.matchAll(/\b([a-z_]\w*)\b(?!\s*\()(?:\{([^}]*)\})?|\w+\s*\(/g)].filter(
    ([, name]) => name && !OPERATORS.includes(name),
  );
  const has = (name, label) => ADDED_BY_PROMETHEUS.includes(label) || exposed.get(name)?.has(label);
  const unknown = selectors.length === 0 ? ['no metric'] : [];
  for (const [, name, matchers = ''] of selectors) {
    if (name !== 'up' && !exposed.has(name)) unknown.push(name);
    for (const [, label, operator, pattern] of matchers.matchAll(/(\w+)(=~|=|!=|!~)"([^"]*)"/g)) {
      if (!has(name, label)) unknown.push(`${name}{${label}}`);
      const values = exposed.get(name)?.get(label);
      const choices = operator.endsWith('~') ? pattern.split('|') : [pattern];
      if (values && !choices.some((choice) => values.has(choice)))
        unknown.push(`${name}{${label}="${pattern}"}`);
    }
  }
  const named = [
    ...[...expr.matchAll(grouping)].flatMap(([, labels]) => labels.split(/, */)),
    ...[...text.matchAll(/\{\{ *(?:\$labels\.)?(\w+) *\}\}/g)].map(([, label]) => label),
  ];
  return [...unknown, ...named.filter((label) => !selectors.some(([, name]) => has(name, label)))];
}

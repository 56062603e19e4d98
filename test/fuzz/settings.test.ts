import { deepStrictEqual, ok } from 'node:assert';
import { writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { parse } from 'yaml';
import { readConfigFile } from '../../src/config/file.js';
import { resolveConfig } from '../../src/config/resolve.js';
import { readYamlFile } from '../../src/config/yaml.js';
import { saved } from '../config/support.js';
import { sharedBySuite } from '../support/cleanup.js';
import { fuzz, REFUSED, unlessRefused } from './run.js';
import { typos } from './text-edits.js';

const WORDS = [...'"\'\\:,-#&*!|>?%@`=[]{} \t\n', ': ', ' #', '\n  ', '\n---\n'];
const SECRET = 'QXZJQXZJQXZJ';

const shared = sharedBySuite(() => ({ path: saved('') }));
function holding(text) {
  writeFileSync(shared.path, text);
  return shared.path;
}

const documents = fc.constantFrom(
  'rules:\n- name: &n a b\n  filters: &f\n  - {field: index, value: "0\\u0031"}\n- {name: *n, filters: *f}\n',
  "a: |\n  one\n  two\nb: [1e3, 'it''s', !!str 007] # note\nc:\n  d: >-\n    e\n",
  '{"a": [1, true, {"b": "c\\n"}], "d": -0.5}',
);

fuzz(
  "mistyped YAML is refused, or gives what the library's own reader does",
  { runs: 250, outcomes: [REFUSED, 'read'], inputs: typos(documents, WORDS, 2) },
  async ({ damaged }) => {
    const read = await unlessRefused(() => readYamlFile(holding(damaged), 'it', 1, () => true));
    if (read === REFUSED) return REFUSED;
    // The library takes no empty document beside the real one.
    if (/^---/m.test(damaged)) return 'in several documents';
    const withBlanks = (value) => JSON.stringify(value ?? '', (_, item) => item ?? '');

    deepStrictEqual(withBlanks(read), withBlanks(parse(damaged, { schema: 'failsafe', logLevel: 'error' })));
    return 'read';
  },
);

const SETTINGS = {
  'max-in-flight': '3',
  'admin-token': SECRET,
  historic: 'true',
  'webhook-url': `https://a.example/${SECRET}`,
  'webhook-secret': `whsec_${SECRET}`,
  'end-height': '7',
  'database-url': `postgres://u:${SECRET}@a/b`,
  'full-history-url': `http://u:${SECRET}@a`,
};
const configs = fc.constantFrom(
  JSON.stringify(SETTINGS),
  Object.entries(SETTINGS)
    .map((pair) => pair.join(': '))
    .join('\n'),
);

fuzz(
  'no typo in a config file brings a secret into the error',
  { runs: 250, outcomes: [REFUSED, 'read'], inputs: typos(configs, WORDS, 1) },
  ({ damaged }) => {
    try {
      resolveConfig([readConfigFile(holding(damaged))]);
      return 'read';
    } catch (error) {
      deepStrictEqual(error.code, 'invalid_argument');
      ok(!/[QXZJ]{4}/.test(inspect(error).replaceAll(shared.path, '')), error.message);
      return REFUSED;
    }
  },
);

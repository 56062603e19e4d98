import { GARDEN, RELICS, STAKING } from '../contracts.js';
import { errorAt, errorWithoutExcerpt, errorWithoutPosition, leadIn } from '../diagnostics.js';
import type { Site } from '../excerpt.js';
import { CODED_ERAS, type Cause, type Incident } from '../incident.js';
import { coded, concat, joined, type LabelledText } from '../labelled-text.js';

function notInScope({ era }: Incident, kind: 'type' | 'variable', name: string, site: Site): LabelledText {
  return errorAt(
    `cannot find ${kind} in this scope: \`${name}\``,
    site,
    era === 'advising'
      ? {
          hint: 'not found in this scope; check for typos or declare it',
          documentation: 'constants-and-variables',
        }
      : { hint: 'not found in this scope' },
  );
}

function mismatchedTypes(site: Site, expected: string, actual: string): LabelledText {
  return errorAt('mismatched types', site, { hint: `expected \`${expected}\`, got \`${actual}\`` });
}

function oldAccessModifier({ era }: Incident, site: Site): LabelledText {
  if (era !== 'advising') return errorAt('`pub` is no longer a valid access keyword', site);
  return errorAt('`pub` is no longer a valid access modifier', site, {
    hint: 'use `access(all)` instead',
    migration: 'This is pre-Cadence 1.0 syntax. The `pub` modifier was replaced with `access(all)`',
    documentation: 'access-control',
  });
}

/** Some tools put the whole contract in the script, in a line too long to be quoted whole. */
function deploymentFailure(
  incident: Incident,
  method: 'add' | 'update',
  errors: LabelledText[],
): LabelledText {
  const { random } = incident;
  const code = random.chance(0.3) ? `"${random.hex(128).repeat(3)}".decodeHex()` : 'code.utf8';
  const call = incident.own(`signer.contracts.${method}(name: name, code: ${code})`);
  return incident.runtimeFailure(leadIn('cannot deploy invalid contract', call), ...errors);
}

function importLine({ transactionId, random }: Incident, source: string): Site {
  return { location: transactionId, line: random.between(1, 3), indent: '', source };
}

/** Scripts, arguments and contracts that are refused before they run. */
export const PROGRAM_CAUSES: Record<string, Cause> = {
  'missing-entitlement': {
    weight: 5,
    write: (incident) => {
      const site = incident.own('let sent <- «vault.withdraw»(amount: amount)');
      const need = 'function requires `Withdraw` authorization, but reference is unauthorized';
      return incident.checkingFailure(
        incident.era === 'advising'
          ? errorAt(`access denied: cannot access \`withdraw\` because ${need}`, site, {
              hint: 'ensure your reference has the required authorization by using the appropriate access modifier or entitlement',
              documentation: 'access-control',
            })
          : errorAt(`cannot access \`withdraw\`: ${need}`, site),
      );
    },
  },
  'script-from-before-cadence-1': {
    weight: 4,
    write: (incident) =>
      incident.checkingFailure(
        notInScope(incident, 'type', 'AuthAccount', incident.own('prepare(signer: «AuthAccount») {')),
        errorAt(
          'value of type `&Account` has no member `getCapability`',
          incident.own('let receiver = getAccount(to).«getCapability»(/public/pebbleReceiver)'),
          { hint: 'unknown member' },
        ),
      ),
  },
  'amount-of-wrong-type': {
    weight: 1,
    write: (incident) =>
      incident.checkingFailure(
        mismatchedTypes(incident.own('let sent <- vault.withdraw(amount: «count»)'), 'UFix64', 'UInt64'),
      ),
  },
  'path-of-wrong-type': {
    weight: 1,
    write: (incident) =>
      incident.checkingFailure(
        mismatchedTypes(
          incident.own('signer.capabilities.publish(receiver, at: «albumPath»)'),
          'PublicPath',
          'StoragePath',
        ),
      ),
  },
  'constant-declared-twice': {
    weight: 1,
    eras: ['wrapped'],
    write: (incident) => {
      const first = incident.own('let «album» = signer.storage.borrow<&HeronCards.Album>(from: path)');
      const second = incident.own('let «album» <- HeronCards.createAlbum()');
      return incident.checkingFailure(
        errorAt('cannot redeclare constant: `album` is already declared', second, {
          notes: [{ site: first, remark: 'previously declared here' }],
        }),
      );
    },
  },
  'import-from-wrong-account': {
    weight: 2,
    eras: ['wrapped', 'unwrapped'],
    write: (incident) =>
      incident.checkingFailure(
        errorAt(
          'cannot find declaration `TidePool` in `4d72b0e9c6a1f835.TidePool`',
          importLine(incident, 'import «TidePool» from 0x4d72b0e9c6a1f835'),
          { hint: 'available exported declarations are:\n' },
        ),
        notInScope(
          incident,
          'variable',
          'TidePool',
          incident.own('let out <- «TidePool».swap(from: <-input)'),
        ),
      ),
  },
  'import-not-resolved': {
    weight: 2,
    eras: CODED_ERAS,
    write: (incident) =>
      incident.checkingFailure(
        errorWithoutPosition(
          coded(
            1054,
            'location (PebbleToken) is not a valid location: expecting an AddressLocation, but other location types are passed',
          ),
          'PebbleToken',
        ),
        notInScope(incident, 'type', 'PebbleToken', incident.own('let payment: @«PebbleToken».Vault')),
      ),
  },
  'imported-contract-broken': {
    weight: 2,
    eras: ['wrapped'],
    write: (incident) => {
      // The contract's own errors are printed inside the headline, above the arrow that belongs to it.
      const nested = [
        errorWithoutExcerpt('cannot find type in this scope: `Resin`', RELICS.at(31, 'let core: @«Resin»')),
        errorWithoutExcerpt('mismatched types', RELICS.at(118, 'return «self.age»')),
      ];
      const headline = concat(
        `error getting program ${RELICS.location}: failed to derive value: load program failed: Checking failed:\n`,
        joined(nested, '\n'),
      );
      return incident.checkingFailure(
        errorWithoutPosition(headline, RELICS.location),
        notInScope(incident, 'variable', 'AmberRelics', incident.own('let relic <- «AmberRelics».unearth()')),
      );
    },
  },
  'argument-not-decodable': {
    weight: 3,
    write: (incident) =>
      incident.runtimeFailure(
        errorWithoutPosition(
          concat(
            // The misspelling is flow-go's.
            `invalid argument at index ${incident.random.between(0, 3)}: decodeing argument failed: `,
            coded(
              1052,
              "transaction arguments are invalid: (argument is not json decodable: failed to decode JSON-Cadence value: missing address prefix: '0x')",
            ),
          ),
          incident.transactionId,
        ),
      ),
  },
  'authorizer-count': {
    weight: 1,
    eras: ['wrapped', 'unwrapped', 'uncoded'],
    write: (incident) =>
      incident.checkingFailure(
        errorWithoutPosition(
          `authorizer count mismatch for transaction: expected 1, got ${incident.random.pick([0, 2, 3])}`,
          incident.transactionId,
        ),
      ),
  },
  'deployment-does-not-check': {
    weight: 3,
    write: (incident) => {
      // The author edits other parts between attempts, so lines move and later errors come and go.
      const shift = incident.random.between(0, 40);
      const errors = [
        notInScope(
          incident,
          'type',
          'Seedling',
          GARDEN.at(23 + shift, 'access(all) let beds: @{UInt64: «Seedling»}'),
        ),
        mismatchedTypes(GARDEN.at(71 + shift, 'return «self.fee»'), 'UInt64', 'UFix64'),
        errorAt(
          'resource `MossGarden.Plot` does not conform to resource interface `MossGarden.Tended`',
          GARDEN.at(88 + shift, 'access(all) resource «P»lot: Tended {'),
          {
            notes: [
              {
                site: GARDEN.at(104 + shift, 'access(all) fun «water»(litres: Int) {'),
                remark: 'conformance mismatch here',
              },
            ],
          },
        ),
      ];
      return deploymentFailure(incident, 'add', errors.slice(0, incident.random.between(2, 3)));
    },
  },
  'deployment-does-not-parse': {
    weight: 1,
    write: (incident) =>
      deploymentFailure(
        incident,
        'add',
        Array.from({ length: incident.random.between(2, 24) }, (_, field) =>
          oldAccessModifier(incident, GARDEN.at(6 + 2 * field, `«pub» var bed${field}: UInt64`)),
        ),
      ),
  },
  'update-changes-a-field': {
    weight: 1,
    eras: ['wrapped'],
    write: (incident) =>
      deploymentFailure(incident, 'update', [
        errorAt(
          'mismatching field `weeks` in `Position`',
          STAKING.at(66, 'access(all) let weeks: «UInt16»'),
          {
            hint: 'incompatible type annotations. expected `UInt8`, found `UInt16`',
          },
        ),
      ]),
  },
};

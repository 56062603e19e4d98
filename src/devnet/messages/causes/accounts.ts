import { TO_RAFFLE_ENTRY } from '../call-paths.js';
import { FEES, RAFFLE } from '../contracts.js';
import { callFrame, errorAt } from '../diagnostics.js';
import { CODED_ERAS, EVERY_ERA, type Cause, type Incident } from '../incident.js';
import { coded, concat, type LabelledText, type Part } from '../labelled-text.js';
import { atStage, cadenceError, executionFailed, hasWrapper, wrapper } from '../layouts.js';

const SIGNATURE_CODES = { 'payload signature': 1008, 'envelope key': 1009 } as const;

/** flow-go blames the proposal key first, whichever signature is at fault. */
function signatureRefused(
  incident: Incident,
  kind: keyof typeof SIGNATURE_CODES,
  reason: (keyIndex: number) => Part,
): LabelledText {
  const { account, random } = incident;
  const keyIndex = random.between(0, 12);
  const proposer = random.chance(0.5) ? account : random.hex(8);
  const blame = (signer: string): string =>
    `public key ${keyIndex} on account ${signer} does not have a valid signature: `;
  const refusal = coded(SIGNATURE_CODES[kind], `invalid ${kind}: ${blame(account)}`, reason(keyIndex));
  return incident.failure(
    'transaction verification',
    coded(1006, `invalid proposal key: ${blame(proposer)}`, refusal),
  );
}

function feeNotDeducted({ account, era, random }: Incident): LabelledText {
  const error = errorAt(
    'panic: The payer has no vault to take fees from',
    FEES.at(97, '?? «panic("The payer has no vault to take fees from")»'),
  );
  const report = hasWrapper(era)
    ? cadenceError(era, [callFrame(FEES.at(74, 'let vault = «self.vaultOf(payer)»')), error])
    : executionFailed(era, [error]);
  return coded(1109, `failed to deduct ${random.between(0, 400)} transaction fees from ${account}: `, report);
}

/** Keys, signatures, fees and missing accounts. */
export const ACCOUNT_CAUSES: Record<string, Cause> = {
  'sequence-number-reused': {
    weight: 60,
    eras: EVERY_ERA,
    write: (incident) => {
      const { account, era, random } = incident;
      const given = random.between(0, 10 ** random.between(1, 6));
      const problem = `invalid proposal key: public key ${random.between(0, 200)} on account ${account} has sequence number ${given + random.between(1, 3)}, but given ${given}`;
      return era === 'uncoded'
        ? concat(problem)
        : incident.failure('checking sequence number', coded(1007, problem));
    },
  },
  'envelope-signature-invalid': {
    weight: 11,
    eras: CODED_ERAS,
    write: (incident) => signatureRefused(incident, 'envelope key', () => 'signature is not valid'),
  },
  'payload-signature-invalid': {
    weight: 3,
    write: (incident) => signatureRefused(incident, 'payload signature', () => 'signature is not valid'),
  },
  'key-revoked': {
    weight: 2,
    write: (incident) => signatureRefused(incident, 'envelope key', () => 'account key has been revoked'),
  },
  'key-missing': {
    weight: 1,
    write: (incident) =>
      signatureRefused(incident, 'envelope key', (keyIndex) =>
        coded(1202, `account public key not found for address ${incident.account} and key index ${keyIndex}`),
      ),
  },
  'proposer-did-not-sign': {
    weight: 1,
    write: (incident) =>
      incident.failure(
        'transaction verification',
        coded(
          1006,
          `invalid proposal key: public key ${incident.random.between(0, 12)} on account ${incident.account} does not have a valid signature: either the payload or the envelope should provide proposal signatures`,
        ),
      ),
  },
  'account-missing': {
    weight: 1,
    headline: (incident) => coded(1201, `account not found for address ${incident.account}`),
    statement: 'let room = «getAccount(recipient).storage.used»',
  },
  'payer-balance-too-low': {
    weight: 12,
    write: (incident) =>
      wrapper(
        coded(
          1118,
          `payer ${incident.account} has insufficient balance to attempt transaction execution (required balance: ${incident.amount(0.001, 0.01)})`,
        ),
      ),
  },
  'fee-not-deducted': {
    weight: 1,
    eras: CODED_ERAS,
    write: (incident) => {
      const error = feeNotDeducted(incident);
      // A node tries again to charge a transaction that has failed, and fails the same way.
      return hasWrapper(incident.era) ? wrapper(error, error) : error;
    },
  },
  'raffle-full-and-fee-not-deducted': {
    weight: 1,
    write: (incident) => {
      const full = errorAt(
        `panic: Round ${incident.random.between(1, 400)} is full`,
        RAFFLE.at(61, 'panic("Round \\(round) is full")'),
      );
      const execution = cadenceError(incident.era, [...incident.frames(TO_RAFFLE_ENTRY), full]);
      return wrapper(atStage('transaction execute', execution), feeNotDeducted(incident));
    },
  },
};

import { matchFrom } from './text.js';

// The names are spelled as in flow-go, which is why a few lack the `Error` ending.
const NAMES: ReadonlyMap<number, string> = new Map([
  [1000, 'TxValidationError'],
  [1001, 'InvalidTxByteSizeError'],
  [1002, 'InvalidReferenceBlockError'],
  [1003, 'ExpiredTransactionError'],
  [1004, 'InvalidScriptError'],
  [1005, 'InvalidGasLimitError'],
  [1006, 'InvalidProposalSignatureError'],
  [1007, 'InvalidProposalSeqNumberError'],
  [1008, 'InvalidPayloadSignatureError'],
  [1009, 'InvalidEnvelopeSignatureError'],
  [1050, 'FVMInternalError'],
  [1051, 'ValueError'],
  [1052, 'InvalidArgumentError'],
  [1053, 'InvalidAddressError'],
  [1054, 'InvalidLocationError'],
  [1055, 'AccountAuthorizationError'],
  [1056, 'OperationAuthorizationError'],
  [1057, 'OperationNotSupportedError'],
  [1058, 'BlockHeightOutOfRangeError'],
  [1100, 'ExecutionError'],
  [1101, 'CadenceRunTimeError'],
  [1102, 'EncodingUnsupportedValue'],
  [1103, 'StorageCapacityExceeded'],
  [1104, 'GasLimitExceededError'],
  [1105, 'EventLimitExceededError'],
  [1106, 'LedgerInteractionLimitExceededError'],
  [1107, 'StateKeySizeLimitError'],
  [1108, 'StateValueSizeLimitError'],
  [1109, 'TransactionFeeDeductionFailedError'],
  [1110, 'ComputationLimitExceededError'],
  [1111, 'MemoryLimitExceededError'],
  [1112, 'CouldNotDecodeExecutionParameterFromState'],
  [1113, 'ScriptExecutionTimedOutError'],
  [1114, 'ScriptExecutionCancelledError'],
  [1115, 'EventEncodingError'],
  [1116, 'InvalidInternalStateAccessError'],
  [1118, 'InsufficientPayerBalance'],
  [1200, 'AccountError'],
  [1201, 'AccountNotFoundError'],
  [1202, 'AccountPublicKeyNotFoundError'],
  [1203, 'AccountAlreadyExistsError'],
  [1204, 'FrozenAccountError'],
  [1205, 'AccountStorageNotInitializedError'],
  [1206, 'AccountPublicKeyLimitError'],
  [1250, 'ContractError'],
  [1251, 'ContractNotFoundError'],
  [1252, 'ContractNamesNotFoundError'],
  [1300, 'EVMExecutionError'],
]);

const CODE = /\[Error Code: (\d{1,10})\]/g;
const CODE_LIMIT = 2 ** 32;

export function errorName(code: number): string | null {
  return NAMES.get(code) ?? null;
}

export interface CodeMatch {
  readonly code: number;
  /** The offset just after the closing bracket. */
  readonly end: number;
}

/** Adds the codes in `text` to `codes`, and returns the last one, which is the innermost. */
export function readCodes(text: string, codes: number[]): CodeMatch | null {
  let last: CodeMatch | null = null;
  for (let match = matchFrom(CODE, text, 0); match !== null; match = CODE.exec(text)) {
    const code = Number(match[1]);
    if (code >= CODE_LIMIT) continue;
    if (code !== codes.at(-1)) codes.push(code);
    last = { code, end: CODE.lastIndex };
  }
  return last;
}

import { status } from '@grpc/grpc-js';
import { ZERO_ID } from '../../model/ids.js';
import { isBefore, type Era } from '../nodes/eras.js';
import { Refusal } from '../nodes/refusal.js';

/** How a result was asked for. */
export type Asked = 'list' | 'id' | 'index';

/** The oldest eras whose results name their transaction and their collection. */
const FIRST_TO_NAME: Record<Asked, { transaction: Era; collection: Era }> = {
  list: { transaction: 'mainnet17', collection: 'mainnet17' },
  id: { transaction: 'mainnet20', collection: 'mainnet23' },
  index: { transaction: 'current', collection: 'current' },
};

/** Leaves out what the era's software left out. */
export function resultInEra<Result>(result: Result, era: Era, asked: Asked): Result {
  const { transaction, collection } = FIRST_TO_NAME[asked];
  return {
    ...result,
    ...(isBefore(era, 'current') && { computationUsed: 0 }),
    ...(isBefore(era, 'mainnet20') && { blockHeight: 0 }),
    ...(isBefore(era, 'mainnet15') && { blockId: ZERO_ID }),
    ...(isBefore(era, transaction) && { transactionId: ZERO_ID }),
    ...(isBefore(era, collection) && { collectionId: ZERO_ID }),
  };
}

/**
 * What the era's software made of its Execution nodes' refusal. Old ones give an empty list for a block that they
 * lack, which the Access node finds too short.
 */
export function refusalInEra(refusal: Refusal, era: Era, asked: Asked): Refusal {
  const isHidden =
    refusal.code === status.NOT_FOUND ? asked === 'list' && era !== 'current' : isBefore(era, 'mainnet23');
  return isHidden ? new Refusal(status.INTERNAL, refusal.message) : refusal;
}

// The gRPC methods that tests count or spoil.
export const BY_BLOCK = 'GetTransactionErrorMessagesByBlockID';
export const BY_INDEX = 'GetTransactionErrorMessageByIndex';
export const RESULTS = 'GetTransactionResultsByBlockID';
export const SUBSCRIBE = 'SubscribeBlockHeadersFromStartHeight';

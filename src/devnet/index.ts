export { resultService } from './access/result-service.js';
export { sentTransactionId } from './access/result-view.js';
export { ACCOUNT_POOL, accountsOf } from './chain/accounts.js';
export { messageSpecs } from './chain/specs.js';
export { STORY_MS, storySpecs } from './chain/story.js';
export { startDevnet, type Devnet } from './devnet.js';
export { startEmulator, type EmulatorOptions, type SimEmulator } from './emulator/emulator.js';
export { buildSnapshot } from './identities.js';
export { labelledFailures, type LabelledFailure } from './messages/catalogue.js';

import { openLevelStore } from '../../src/store/level/index.js';
import { tempFolder } from '../support/cleanup.js';
import { describeStoreContract } from './contract.js';

describeStoreContract('LevelDB', () => {
  const datadir = tempFolder();
  return () => openLevelStore({ datadir, create: true });
});

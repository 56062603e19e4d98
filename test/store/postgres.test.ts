import { databaseUrlFor, describeWithPostgres, openDatabase } from '../support/backends.js';
import { describeStoreContract } from './contract.js';

describeWithPostgres('the contract', () => {
  describeStoreContract('PostgreSQL', () => {
    const url = databaseUrlFor();
    return () => openDatabase(url);
  });
});

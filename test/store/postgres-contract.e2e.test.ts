import { databaseUrlFor, describeWithPostgres, openDatabase } from '../support/backends.js';
import { describeStoreContract } from './contract.js';

function newPlace() {
  const url = databaseUrlFor();
  return () => openDatabase(url);
}

describeWithPostgres('the contract', () => describeStoreContract('PostgreSQL', newPlace, 5));

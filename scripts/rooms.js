// The rooms of src/, in the order of docs/architecture.md. A room imports only those before it.
export const ROOMS = [
  'base',
  'flow',
  'schema',
  'store',
  'sources',
  'writer',
  'ingest',
  'lookup',
  'api',
  'devnet',
  'app',
  'cli',
];

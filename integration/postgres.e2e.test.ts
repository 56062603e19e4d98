import { describeWithPostgres } from '../test/support/backends.js';
import { sharedBySuite } from '../test/support/cleanup.js';
import { describeAdmin } from './postgres/admin.js';
import { describeCommands } from './postgres/commands.js';
import { describeRoutes } from './postgres/routes.js';
import { startScene } from './postgres/scene.js';
import { describeStartUp } from './postgres/start-up.js';

// One file, so that all cases share one warm command line and one filled store of each kind.
describeWithPostgres('a store in PostgreSQL', () => {
  const scene = sharedBySuite(startScene);
  describeRoutes(scene);
  describeCommands(scene);
  describeAdmin(scene);
  describeStartUp(scene);
});

import { sharedBySuite } from '../test/support/cleanup.js';
import { describeFailover } from './tiers/failover.js';
import { describeForwarding } from './tiers/forwarding.js';
import { describeLoops } from './tiers/loops.js';
import { describeNginx } from './tiers/nginx.js';
import { startScene } from './tiers/scene.js';

// The cases are in files of their own, but run here so that they share their services.
const scene = sharedBySuite(startScene);
describeForwarding(scene);
describeFailover(scene);
describeLoops(scene);
describeNginx(scene);

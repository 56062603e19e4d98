import { describeBadArchives } from './archive/bad-archives.js';
import { describeMending } from './archive/mending.js';
import { describeMerging } from './archive/merging.js';
import { describeProtection } from './archive/protection.js';
import { describeRestoring } from './archive/restoring.js';
import { describeResuming } from './archive/resuming.js';
import { describeRoundTrips } from './archive/round-trips.js';
import { describeS3 } from './archive/s3.js';
import { describeServers } from './archive/servers.js';

// One file, so that all cases share one warm command line and one S3 server.
describeRoundTrips();
describeServers();
describeMerging();
describeResuming();
describeRestoring();
describeMending();
describeProtection();
describeBadArchives();
describeS3();

import { describeBrowser } from './client/browser.js';
import { describeDelivery } from './client/delivery.js';
import { describeNginx } from './client/nginx.js';
import { describePackage } from './client/package.js';
import { describeReconnecting } from './client/reconnecting.js';
import { describeRest } from './client/rest.js';

// The cases are in files of their own, but run here so that the service is loaded and packed once.
describeRest();
describeDelivery();
describeReconnecting();
describePackage();
describeBrowser();
describeNginx();

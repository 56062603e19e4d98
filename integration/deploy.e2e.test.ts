import { describeMonitoring } from './deploy/monitoring.js';
import { describeUnit } from './deploy/systemd.js';

describeUnit();
describeMonitoring();

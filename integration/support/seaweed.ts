import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { waitFor } from '../../test/support/wait.js';
import { lastingPort } from './ports.js';

const credentials = { accessKeyId: 'test', secretAccessKey: 'testsecret' };

/** With these and an endpoint, the S3 client dials nothing else. */
export const S3_VARIABLES = {
  AWS_ACCESS_KEY_ID: credentials.accessKeyId,
  AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
  AWS_EC2_METADATA_DISABLED: 'true',
};

/** A real S3 server on loopback, with one bucket that takes writes. */
export async function startSeaweed(bucket) {
  const folder = mkdtempSync(join(tmpdir(), 'flow-tx-errors-s3-'));
  const ports = {};
  for (const part of ['master', 'volume', 'filer', 's3'])
    for (const kind of ['port', 'port.grpc']) ports[`${part}.${kind}`] = await lastingPort();
  const flags = {
    ...ports,
    dir: folder,
    ip: '127.0.0.1',
    'ip.bind': '127.0.0.1',
    'master.telemetry': false,
    'master.volumeSizeLimitMB': 64,
    'volume.max': 100,
    s3: true,
    's3.domainName': 's3.test',
    's3.port.iceberg': 0,
  };
  const child = spawn(
    'weed',
    ['server', ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)],
    {
      cwd: folder,
      env: { PATH: process.env.PATH, ...S3_VARIABLES },
      stdio: 'ignore',
    },
  );
  await once(child, 'spawn').catch((error) => {
    rmSync(folder, { recursive: true });
    throw error;
  });
  const exited = once(child, 'close');
  const stop = async () => {
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true, force: true });
    // It puts a socket for each port there, whatever its folder is.
    const own = new RegExp(`^seaweedfs-.*-(${Object.values(ports).join('|')})\\.sock$`);
    for (const name of readdirSync('/tmp')) if (own.test(name)) rmSync(join('/tmp', name), { force: true });
  };
  const endpoint = `http://127.0.0.1:${ports['s3.port']}`;
  process.env.AWS_EC2_METADATA_DISABLED = 'true';
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const client = new S3Client({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true });
  const put = (Key, Body) => client.send(new PutObjectCommand({ Bucket: bucket, Key, Body }));
  try {
    await waitFor(() => fetch(endpoint), 'SeaweedFS');
    await waitFor(() => client.send(new CreateBucketCommand({ Bucket: bucket })), 'a bucket');
    // Once it has made its first volume, a new master holds writes back until it is 15 seconds old.
    for (const key of ['first', 'second']) await waitFor(() => put(key, 'text'), 'a volume');
  } catch (error) {
    await stop();
    throw error;
  }
  return { endpoint, put, stop };
}

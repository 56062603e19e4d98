import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { tempFolder } from '../../test/support/cleanup.js';
import { describeWith } from '../../test/support/programs.js';
import { serveHttp } from '../support/http.js';
import { lastingPort } from '../support/ports.js';
import { cli } from '../support/process.js';
import { named, startProxy } from '../support/proxy.js';
import { S3_VARIABLES, startSeaweed } from '../support/seaweed.js';
import { answersOf } from './answers.js';
import { notesOf, pin, rule } from './protection.js';
import {
  absentFolder,
  chainOf,
  contentsOf,
  exported,
  failing,
  filesIn,
  run,
  sceneStore,
  storeOf,
  succeed,
  withFlippedBit,
} from './stores.js';

const at = (endpoint, more = {}) => ({ env: { ...S3_VARIABLES, AWS_ENDPOINT_URL: endpoint, ...more } });
const importing = (from, datadir = absentFolder()) => ['import', '--from', from, '--datadir', datadir];

async function expectFailure(args, options, message) {
  expect(await run(args, options)).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
}

export function describeS3() {
  // The server needs some idle seconds, which pass while the cases before these run.
  let starting;
  beforeAll(() => void (starting = startSeaweed('archives')).catch(() => undefined));
  afterAll(async () => (await starting.catch(() => undefined))?.stop());

  it('loads the S3 client only for an s3:// URL', async () => {
    const probe = join(tempFolder(), 'probe.cjs');
    writeFileSync(
      probe,
      `process.on('exit', () => console.error('S3:', Object.keys(require.cache).some((path) => /@aws-sdk|@smithy/.test(path))))`,
    );
    const server = await serveHttp((_request, response) => response.writeHead(403).end());
    const options = at(server.url, { NODE_OPTIONS: `--require ${probe}` });
    const datadir = await storeOf([failing(1, 0)]);
    const exportTo = async (to) => (await cli(['export', '--datadir', datadir, '--to', to], options)).stderr;
    expect(await exportTo(absentFolder())).toContain('S3: false');
    expect(await exportTo('s3://archives/any')).toContain('S3: true');
  });

  describeWith('weed', 'through S3', () => {
    let s3;
    beforeAll(async () => (s3 = await starting));

    it('gives the same answers on every route', async () => {
      const [original, copy, url] = [await sceneStore(), absentFolder(), 's3://archives/a scene/é'];
      const exporting = ['export', '--datadir', original, '--to', url, '--s3-endpoint', s3.endpoint];
      expect((await succeed(exporting, { env: S3_VARIABLES })).chunks.moved).toBe(2);
      expect((await succeed(exporting, { env: S3_VARIABLES })).chunks.moved).toBe(0);
      await succeed(importing(`${url}/`, copy), at(s3.endpoint));
      expect(await answersOf(copy)).toEqual(await answersOf(original));
    });

    it('takes all that was exported to a prefix or below it, and nothing beside it', async () => {
      const prefixes = ['all', 'all', 'all/below', 'all-other'];
      for (const [height, prefix] of prefixes.entries()) {
        const datadir = await storeOf([failing(height, 0)], { chain: chainOf(height) });
        await succeed(['export', '--datadir', datadir, '--to', `s3://archives/${prefix}`], at(s3.endpoint));
      }
      const copy = absentFolder();
      await succeed(importing('s3://archives/all', copy), at(s3.endpoint));
      expect(await contentsOf(copy)).toMatchObject({
        chain: chainOf(0, 1, 2),
        blocks: [0, 1, 2].map((height) => failing(height, 0)),
      });
    });

    it('field case 31: carries rules and pins', async () => {
      const datadir = await storeOf([failing(1, 0)], { metadata: [rule('kept', 'text'), pin(1)] });
      const [url, copy] = ['s3://archives/rules', absentFolder()];
      await succeed(['export', '--datadir', datadir, '--to', url], at(s3.endpoint));
      await succeed(importing(url, copy), at(s3.endpoint));
      expect(await notesOf(copy)).toEqual(await notesOf(datadir));
    });

    it('field case 34: a nightly export mends a flipped bit', async () => {
      const datadir = await storeOf([failing(9999, 0), failing(10_000, 0)]);
      const [folder, url, copy] = [await exported(datadir), 's3://archives/flipped', absentFolder()];
      const [file] = filesIn(folder, 'blocks');
      const args = ['export', '--datadir', datadir, '--to', url];
      await succeed(args, at(s3.endpoint));
      await s3.put(`flipped/${file}`, withFlippedBit(readFileSync(join(folder, file))));
      expect((await succeed([...args, '--start-height', 10_000], at(s3.endpoint))).chunks.moved).toBe(1);
      await succeed(importing(url, copy), at(s3.endpoint));
      expect(await contentsOf(copy)).toEqual(await contentsOf(datadir));
    });

    it('field case 49: goes through a proxy that refuses tunnels', async () => {
      const [datadir, copy] = [await storeOf([failing(1, 0)]), absentFolder()];
      const [url, proxy] = ['s3://archives/for warded', await startProxy('me:pw', { forwards: true })];
      const options = at(named('s3', s3.endpoint), proxy.env);
      await succeed(['export', '--datadir', datadir, '--to', url, '--use-proxy'], options);
      await succeed([...importing(url, copy), '--use-proxy'], options);
      expect(await contentsOf(copy)).toEqual(await contentsOf(datadir));
    });

    it('field case 49: goes through a proxy, with the bucket in the host name', async () => {
      const [datadir, copy, proxy] = [await storeOf([failing(1, 0)]), absentFolder(), await startProxy()];
      const [url, endpoint] = ['s3://archives/hosted', named('s3', s3.endpoint)];
      const flags = ['--s3-endpoint', endpoint, '--s3-virtual-host', '--use-proxy'];
      await succeed(['export', '--datadir', datadir, '--to', url, ...flags], {
        env: { ...S3_VARIABLES, ...proxy.env },
      });
      expect(new Set(proxy.asked)).toEqual(new Set([`archives.${new URL(endpoint).host}`]));
      await succeed([...importing(url, copy), '--use-proxy'], at(endpoint, proxy.env));
      expect(proxy.asked.at(-1)).toBe(new URL(endpoint).host);
      expect(await contentsOf(copy)).toEqual(await contentsOf(datadir));
    });

    it('names a cut object, a missing bucket and wrong credentials', async () => {
      const datadir = await storeOf([failing(1, 0)]);
      const [file] = filesIn(await exported(datadir), 'blocks');
      const exporting = (url) => ['export', '--datadir', datadir, '--to', url];
      await succeed(exporting('s3://archives/cut'), at(s3.endpoint));
      await s3.put(`cut/${file}`, 'short');
      await expectFailure(importing('s3://archives/cut'), at(s3.endpoint), `${file} is cut`);
      await expectFailure(exporting('s3://absent'), at(s3.endpoint), 'has no bucket absent');
      const wrong = at(s3.endpoint, { AWS_SECRET_ACCESS_KEY: 'wrong' });
      await expectFailure(exporting('s3://archives'), wrong, 'refuses the credentials');
    });
  });

  describe('an S3 endpoint', () => {
    const manifest = `manifest-${Array(3).fill('0'.repeat(16)).join('-')}.json`;
    const listing = `<ListBucketResult><Name>b</Name><Contents><Key>${manifest}</Key></Contents></ListBucketResult>`;
    const stallsInBody = ({ url }, response) =>
      url.includes('list-type') ? response.end(listing) : response.write('{');

    it('is asked for an old chunk only when its ETag is new, whatever that is made of', async () => {
      const [objects, reads] = [new Map(), []];
      let version = 0;
      const { url: endpoint } = await serveHttp(async (request, response) => {
        const name = /^\/b\/([^?]+)/.exec(request.url)?.[1];
        if (request.method === 'PUT') {
          objects.set(name, { bytes: Buffer.concat(await request.toArray()), etag: `"v${++version}"` });
          return response.setHeader('etag', objects.get(name).etag).end();
        }
        if (name) reads.push(name);
        const contents = Array.from(
          objects,
          ([key, { bytes, etag }]) =>
            `<Contents><Key>${key}</Key><Size>${bytes.length}</Size><ETag>${etag}</ETag></Contents>`,
        );
        const list = `<ListBucketResult><Name>b</Name>${contents.join('')}</ListBucketResult>`;
        response.end(name ? objects.get(name).bytes : list);
      });
      const datadir = await storeOf([failing(9999, 0), failing(10_000, 0)]);
      const args = ['export', '--datadir', datadir, '--to', 's3://b'];
      await succeed(args, at(endpoint));
      const [old] = objects.keys();
      const readsSoFar = async () => {
        await succeed([...args, '--start-height', 10_000], at(endpoint));
        return reads.filter((name) => name === old).length;
      };
      expect(await readsSoFar()).toBe(0);
      objects.get(old).etag = '"copied"';
      expect([await readsSoFar(), await readsSoFar()]).toEqual([1, 1]);
    });

    /** The requests of an import from a server that fails. `settingsFor` gives a profile and variables. */
    async function requestsWith(settingsFor, ...flags) {
      const requests = [];
      const { url } = await serveHttp((request, response) => {
        requests.push({ path: request.url, scope: request.headers.authorization?.split(',')[0] });
        const keys = '<AccessKeyId>role</AccessKeyId><SecretAccessKey>x</SecretAccessKey>';
        const result = `<R><AssumeRoleResult><Credentials>${keys}</Credentials></AssumeRoleResult></R>`;
        response
          .writeHead(request.method === 'POST' ? 200 : 500)
          .end(request.method === 'POST' ? result : '');
      });
      const [profile, variables] = settingsFor(url.replace('127.0.0.1', 'localhost'));
      const AWS_CONFIG_FILE = join(tempFolder(), 'config');
      writeFileSync(AWS_CONFIG_FILE, `[profile p]\n${profile}`);
      const env = { AWS_EC2_METADATA_DISABLED: 'true', AWS_CONFIG_FILE, AWS_PROFILE: 'p', ...variables };
      // The SDK reads a file once in a process.
      await cli([...importing('s3://bucket'), ...flags], { env });
      return requests;
    }
    const KEYS = 'aws_access_key_id = own\naws_secret_access_key = x\n';

    it.each([
      ['a profile', (url) => [`${KEYS}endpoint_url = ${url}\nregion = eu-1\nmax_attempts = 2`], 'eu-1', 2],
      [
        'variables',
        (url) => [KEYS, { AWS_ENDPOINT_URL_S3: url, AWS_REGION: 'eu-2', AWS_MAX_ATTEMPTS: '1' }],
        'eu-2',
        1,
      ],
      [
        "the CLI's variable",
        (url) => [KEYS, { AWS_ENDPOINT_URL: url, AWS_DEFAULT_REGION: 'eu-3' }],
        'eu-3',
        3,
      ],
      ['a variable alone', (url) => [KEYS, { AWS_ENDPOINT_URL: url }], 'us-east-1', 3],
    ])('is found, with its region and its attempts, in %s', async (_where, settingsFor, region, attempts) => {
      const request = {
        path: expect.stringMatching(/^\/bucket/),
        scope: expect.stringContaining(`/${region}/s3`),
      };
      expect(await requestsWith(settingsFor)).toEqual(Array(attempts).fill(request));
    });

    it('field case 49: takes on a role through the proxy', async () => {
      const proxy = await startProxy();
      const role = `role_arn = arn:aws:iam::1:role/r\nsource_profile = s\n[profile s]\n${KEYS}`;
      const settingsFor = (url) => [
        role,
        { ...proxy.env, AWS_ENDPOINT_URL: url.replace('localhost', 'aws.test') },
      ];
      const [first, second] = await requestsWith(settingsFor, '--use-proxy');
      expect([first.scope, second.scope]).toEqual([
        expect.stringMatching(/own.*sts/),
        expect.stringMatching(/role.*s3/),
      ]);
    });

    it.each([
      ['is down', undefined, 'no answer from .*ECONNREFUSED'],
      ['never answers', () => undefined, 'was silent for 150ms'],
      ['stalls within a file', stallsInBody, `${manifest}: .* was silent`],
      ['is some other server', (_request, response) => response.end('<html></html>'), 'check --s3-endpoint'],
    ])('that %s is named', async (_what, handler, message) => {
      const endpoint = handler ? (await serveHttp(handler)).url : `http://127.0.0.1:${await lastingPort()}`;
      const limit = message.includes('silent') ? ['--s3-timeout', '150ms'] : [];
      await expectFailure([...importing('s3://bucket'), ...limit], at(endpoint), message);
    });
  });
}

import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { loadConfig, NODE_REGION_CONFIG_FILE_OPTIONS, NODE_REGION_CONFIG_OPTIONS } from '@smithy/core/config';
import { field } from '../../base/json.js';
import { agentFor } from '../../base/outbound.js';
import { isArchivePath } from '../format/names.js';
import { s3Failure } from './s3-failure.js';
import { allowForwarding } from './s3-proxy.js';
import { readAtMost, type ArchiveStorage } from './storage.js';

export interface S3Settings {
  /** Unless these two are given, the SDK finds them in AWS's own settings. */
  readonly endpoint: URL | undefined;
  readonly region: string | undefined;
  readonly isVirtualHost: boolean;
  /** How long a connection may stay silent. */
  readonly timeoutMs: number;
  readonly useProxy: boolean;
}

/** The SDK's own search, with the variable of AWS's CLI, and with a default for servers that have no regions. */
const REGION: typeof NODE_REGION_CONFIG_OPTIONS = {
  ...NODE_REGION_CONFIG_OPTIONS,
  environmentVariableSelector: (env) => env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined,
  default: 'us-east-1',
};

export class S3Storage implements ArchiveStorage {
  readonly name: string;
  readonly isLocal = false;
  private readonly client: S3Client;
  private readonly tags = new Map<string, string | undefined>();
  /** The one that the SDK has found. Undefined for AWS itself. */
  private endpoint: string | undefined;

  constructor(
    private readonly bucket: string,
    private readonly prefix: string,
    private readonly settings: S3Settings,
    private readonly signal: AbortSignal,
  ) {
    const { endpoint, region, isVirtualHost, timeoutMs, useProxy } = settings;
    const agentOptions = { keepAlive: true, tunnelTimeoutMs: timeoutMs };
    this.name = `s3://${bucket}/${prefix}`;
    this.client = new S3Client({
      endpoint: endpoint?.href,
      region: region ?? loadConfig(REGION, NODE_REGION_CONFIG_FILE_OPTIONS),
      followRegionRedirects: true,
      requestHandler: {
        connectionTimeout: timeoutMs,
        socketTimeout: timeoutMs,
        httpAgent: agentFor('http:', useProxy, agentOptions),
        httpsAgent: agentFor('https:', useProxy, agentOptions),
      },
      // Many other servers refuse the newer checksums. Uploads carry an MD5, and downloads have the manifest.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    });
    if (useProxy) allowForwarding(this.client);
    // Only here does the SDK show whether it has found an endpoint. Most such servers want the bucket in the path.
    const { endpointProvider } = this.client.config;
    this.client.config.endpointProvider = (parameters, context) => {
      this.endpoint = parameters.Endpoint;
      const ForcePathStyle = this.endpoint !== undefined && !isVirtualHost;
      return endpointProvider({ ...parameters, ForcePathStyle }, context);
    };
  }

  async list({ isDeep }: { isDeep: boolean }): Promise<Map<string, number>> {
    const sizes = new Map<string, number>();
    const request = { Bucket: this.bucket, Prefix: this.prefix, Delimiter: isDeep ? undefined : '/' };
    let token: string | undefined;
    do {
      const command = new ListObjectsV2Command({ ...request, ContinuationToken: token });
      const page = await this.call('list', '', async (abortSignal, limitTime) => {
        limitTime((await this.client.config.maxAttempts()) + 1);
        const reply = await this.client.send(command, { abortSignal });
        if (reply.Name === undefined) throw new Error('the answer is not the listing of a bucket');
        return reply;
      });
      for (const { Key = '', Size = 0, ETag } of page.Contents ?? []) {
        const path = Key.slice(this.prefix.length);
        if (!isArchivePath(path)) continue;
        sizes.set(path, Size);
        this.tags.set(path, ETag);
      }
      token = page.NextContinuationToken;
    } while (token);
    return sizes;
  }

  async read(path: string, maxBytes: number): Promise<Buffer | undefined> {
    // The client tries again until a body begins, but not when one breaks off.
    for (let attempt = 1; ; attempt++) {
      let hasBegun = false;
      try {
        return await this.call('read', path, async (abortSignal, limitTime) => {
          const command = new GetObjectCommand({ Bucket: this.bucket, Key: this.prefix + path });
          const reply = await this.client.send(command, { abortSignal }).catch((error: unknown) => {
            if (field(error, 'name') !== 'NoSuchKey') throw error;
          });
          hasBegun = true;
          // In Node the body is always a stream.
          return reply ? readAtMost(watched(reply.Body as Readable, limitTime), maxBytes) : undefined;
        });
      } catch (error) {
        if (!hasBegun || this.signal.aborted || attempt >= (await this.client.config.maxAttempts()))
          throw error;
      }
    }
  }

  /** An ETag is often the MD5 of the content, which then saves the download. */
  async holds(path: string, bytes: Buffer): Promise<boolean> {
    if (this.tags.get(path) === `"${md5(bytes).toString('hex')}"`) return true;
    return (await this.read(path, bytes.length))?.equals(bytes) === true;
  }

  async write(path: string, bytes: Buffer): Promise<void> {
    const command = new PutObjectCommand({
      Bucket: this.bucket,
      Key: this.prefix + path,
      Body: bytes,
      ContentMD5: md5(bytes).toString('base64'),
      ContentType: path.endsWith('.json') ? 'application/json' : 'application/gzip',
    });
    const reply = await this.call('write', path, (abortSignal) => this.client.send(command, { abortSignal }));
    this.tags.set(path, reply.ETag);
  }

  etagOf(path: string): string | undefined {
    return this.tags.get(path);
  }

  close(): void {
    this.client.destroy();
  }

  /** The client's time limit ends where a body begins. `limitTime` sets one anew, in multiples of it. */
  private async call<Result>(
    action: 'list' | 'read' | 'write',
    path: string,
    work: (signal: AbortSignal, limitTime: (times: number) => void) => Promise<Result>,
  ): Promise<Result> {
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    let timer: NodeJS.Timeout | undefined;
    this.signal.addEventListener('abort', abort);
    try {
      return await work(controller.signal, (times) => {
        clearTimeout(timer);
        timer = setTimeout(abort, times * this.settings.timeoutMs);
      });
    } catch (cause) {
      const { bucket, endpoint, settings } = this;
      const isSilent = controller.signal.aborted;
      throw s3Failure(cause, {
        ...settings,
        bucket,
        endpoint,
        isSilent,
        attempt: `${action} ${this.name}${path}`,
      });
    } finally {
      clearTimeout(timer);
      this.signal.removeEventListener('abort', abort);
    }
  }
}

async function* watched(
  body: AsyncIterable<Buffer>,
  limitTime: (times: number) => void,
): AsyncGenerator<Buffer> {
  limitTime(1);
  for await (const part of body) {
    limitTime(1);
    yield part;
  }
}

function md5(bytes: Buffer): Buffer {
  return createHash('md5').update(bytes).digest();
}

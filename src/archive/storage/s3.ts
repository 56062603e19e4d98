import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { loadConfig, NODE_REGION_CONFIG_FILE_OPTIONS, NODE_REGION_CONFIG_OPTIONS } from '@smithy/core/config';
import pRetry from 'p-retry';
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

/** Extends the SDK's search for a region with the variable of AWS's CLI, and a default for servers without regions. */
const REGION: typeof NODE_REGION_CONFIG_OPTIONS = {
  ...NODE_REGION_CONFIG_OPTIONS,
  environmentVariableSelector: (env) => env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined,
  default: 'us-east-1',
};

export class S3Storage implements ArchiveStorage {
  readonly name: string;
  readonly isLocal = false;
  private readonly client: S3Client;
  private readonly etags = new Map<string, string | undefined>();
  /** The endpoint that the SDK has found. Undefined for AWS itself. */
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
        this.etags.set(path, ETag);
      }
      token = page.NextContinuationToken;
    } while (token);
    return sizes;
  }

  async read(path: string, maxBytes: number): Promise<Buffer | undefined> {
    // The SDK retries a request until its body begins, but not a body that breaks off.
    let hasBegun = false;
    const download = (): Promise<Buffer | undefined> =>
      this.call('read', path, async (abortSignal, limitTime) => {
        hasBegun = false;
        const command = new GetObjectCommand({ Bucket: this.bucket, Key: this.prefix + path });
        const reply = await this.client.send(command, { abortSignal }).catch((error: unknown) => {
          if (field(error, 'name') !== 'NoSuchKey') throw error;
        });
        hasBegun = true;
        limitTime(1);
        // In Node the body is always a stream.
        return reply ? readAtMost(reply.Body as Readable, maxBytes, () => limitTime(1)) : undefined;
      });
    const retries = (await this.client.config.maxAttempts()) - 1;
    return pRetry(download, { retries, minTimeout: 0, shouldRetry: () => hasBegun && !this.signal.aborted });
  }

  async write(path: string, bytes: Buffer): Promise<void> {
    const command = new PutObjectCommand({
      Bucket: this.bucket,
      Key: this.prefix + path,
      Body: bytes,
      ContentMD5: createHash('md5').update(bytes).digest('base64'),
      ContentType: path.endsWith('.json') ? 'application/json' : 'application/gzip',
    });
    const reply = await this.call('write', path, (abortSignal) => this.client.send(command, { abortSignal }));
    this.etags.set(path, reply.ETag);
  }

  etagOf(path: string): string | undefined {
    return this.etags.get(path);
  }

  close(): void {
    this.client.destroy();
  }

  /** The SDK's timeout does not cover a reply's body. `limitTime` restarts one that does, as a multiple of it. */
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

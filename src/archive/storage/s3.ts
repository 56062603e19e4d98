import { createHash } from 'node:crypto';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { loadConfig, NODE_REGION_CONFIG_FILE_OPTIONS, NODE_REGION_CONFIG_OPTIONS } from '@smithy/core/config';
import pRetry from 'p-retry';
import { messageOf, TxErrorsError } from '../../base/errors.js';
import { refusedCertificate } from '../../base/fetch-failure.js';
import { field } from '../../base/json.js';
import { agentFor } from '../../base/outbound.js';
import { ProxyError } from '../../base/proxy.js';
import { formatDuration } from '../../base/quantities.js';
import { oneLine } from '../../base/text.js';
import { isArchivePath } from '../format/names.js';
import { allowForwarding } from './s3-proxy.js';
import type { ArchiveStorage } from './storage.js';

interface S3Settings {
  /** Unless these two are given, the SDK finds them in AWS's own settings. */
  readonly s3Endpoint?: URL;
  readonly s3Region?: string;
  readonly s3VirtualHost: boolean;
  /** How long a connection may stay silent, in milliseconds. */
  readonly s3Timeout: number;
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
    const { s3Endpoint, s3Region, s3VirtualHost, s3Timeout: timeoutMs, useProxy } = settings;
    const agentOptions = { keepAlive: true, tunnelTimeoutMs: timeoutMs };
    this.name = `s3://${bucket}/${prefix}`;
    this.client = new S3Client({
      endpoint: s3Endpoint?.href,
      region: s3Region ?? loadConfig(REGION, NODE_REGION_CONFIG_FILE_OPTIONS),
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
      const ForcePathStyle = this.endpoint !== undefined && !s3VirtualHost;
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
        if (!reply) return undefined;
        const parts: Buffer[] = [];
        let size = 0;
        // In Node the body is always a stream.
        for await (const part of reply.Body as AsyncIterable<Buffer>) {
          limitTime(1);
          parts.push(part);
          if ((size += part.length) > maxBytes) break;
        }
        return Buffer.concat(parts);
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
        timer = setTimeout(abort, times * this.settings.s3Timeout);
      });
    } catch (cause) {
      const problem = this.explain(cause, controller.signal.aborted);
      throw new TxErrorsError('unavailable', `cannot ${action} ${this.name}${path}: ${problem}`, { cause });
    } finally {
      clearTimeout(timer);
      this.signal.removeEventListener('abort', abort);
    }
  }

  /** Gives the cause of an error of the S3 client, and its remedy. */
  private explain(cause: unknown, isSilent: boolean): string {
    const { bucket, endpoint, settings } = this;
    if (field(cause, 'code') === 'ERR_INVALID_URL' || (endpoint && !/^https?:\/\//i.test(endpoint)))
      return "the endpoint in AWS_ENDPOINT_URL or AWS's other settings must be a URL such as https://s3.example.org";
    const server = endpoint ? new URL(endpoint).origin : 'AWS';
    const refusal = cause instanceof ProxyError ? cause.message : refusedCertificate(cause);
    if (refusal) return `no connection to ${server}: ${refusal}`;
    const name = cause instanceof Error ? cause.name : '';
    const code = field(cause, 'code');
    const status = field(cause, '$metadata', 'httpStatusCode');
    const detail = oneLine(messageOf(cause).split('\n')[0] || String(code), 200);
    if (name === 'CredentialsProviderError')
      return `no credentials were found (${detail}); set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE`;
    if (name === 'NoSuchBucket') return `${server} has no bucket ${bucket}; create it, or check its name`;
    if (status === 401 || status === 403)
      return `${server} refuses the credentials (${oneLine(name)}: ${detail}); check them, and their rights to the bucket`;
    if (isSilent || (name === 'TimeoutError' && code === undefined))
      return `${server} was silent for ${formatDuration(settings.s3Timeout)}; check --s3-endpoint, or raise --s3-timeout`;
    if (typeof status !== 'number')
      return `no answer from ${server} (${detail}); check --s3-endpoint and the network`;
    return `${server} answered HTTP ${status} (${oneLine(name)}: ${detail}); check --s3-endpoint, --s3-region and --s3-virtual-host`;
  }
}

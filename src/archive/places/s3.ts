import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { field } from '../../base/json.js';
import { isArchivePath } from '../format/names.js';
import { readAtMost, type Place } from './place.js';
import { s3Failure } from './s3-failure.js';

const ATTEMPTS = 3;

export interface S3Settings {
  /** Unless given, AWS itself. */
  readonly endpoint: URL | undefined;
  readonly region: string;
  /** How long a connection may stay silent. */
  readonly timeoutMs: number;
}

export class S3Place implements Place {
  readonly name: string;
  readonly isLocal = false;
  private readonly client: S3Client;
  private readonly tags = new Map<string, string | undefined>();

  constructor(
    private readonly bucket: string,
    private readonly prefix: string,
    private readonly settings: S3Settings,
    private readonly signal: AbortSignal,
  ) {
    const { endpoint, region, timeoutMs } = settings;
    this.name = `s3://${bucket}/${prefix}`;
    this.client = new S3Client({
      endpoint: endpoint?.href,
      forcePathStyle: endpoint !== undefined,
      region,
      followRegionRedirects: true,
      maxAttempts: ATTEMPTS,
      requestHandler: { connectionTimeout: timeoutMs, socketTimeout: timeoutMs },
      // Many other servers refuse the newer checksums. Uploads carry an MD5, and downloads have the manifest.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    });
  }

  async list({ isDeep }: { isDeep: boolean }): Promise<Map<string, number>> {
    const sizes = new Map<string, number>();
    const request = { Bucket: this.bucket, Prefix: this.prefix, Delimiter: isDeep ? undefined : '/' };
    let token: string | undefined;
    do {
      const command = new ListObjectsV2Command({ ...request, ContinuationToken: token });
      const page = await this.call('list', '', async (abortSignal, limitTime) => {
        limitTime(ATTEMPTS + 1);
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
        if (!hasBegun || attempt === ATTEMPTS || this.signal.aborted) throw error;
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
      const { bucket, settings } = this;
      const isSilent = controller.signal.aborted;
      throw s3Failure(cause, { ...settings, bucket, isSilent, attempt: `${action} ${this.name}${path}` });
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

import { fileURLToPath } from 'node:url';
import type { Location } from '../../archive/storage/storage.js';
import { invalidArgument } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parsePath } from '../paths.js';
import * as kinds from '../value-types.js';

const location: kinds.ValueType<Location> = {
  placeholder: 'URL',
  parse(text, name) {
    if (!/^([a-z][a-z\d+.-]*:\/\/|(s3|file):)/i.test(text))
      return { kind: 'folder', path: parsePath(text, name) };
    if (/^[^/]*\/\/[^/]*@/.test(text))
      throw invalidArgument(
        `${name} must not hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`,
      );
    const [, bucket, path = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/i.exec(text) ?? [];
    const folders = path.split('/').filter((folder) => folder !== '');
    if (bucket && !folders.some((folder) => /^\.\.?$/.test(folder)))
      return { kind: 's3', bucket, prefix: folders.map((folder) => `${folder}/`).join('') };
    try {
      return { kind: 'folder', path: fileURLToPath(text) };
    } catch {
      // Its cause would hold the whole text.
      const forms = 'a folder, file:///folder or s3://bucket/prefix';
      throw invalidArgument(`${name} must be ${forms}, but is ${quote(text)}`);
    }
  },
};

const region: kinds.ValueType<string> = {
  placeholder: 'REGION',
  parse(text, name) {
    if (/^[a-z\d-]{1,63}$/i.test(text)) return text;
    throw invalidArgument(`${name} must be a region such as us-east-1, but is ${quote(text)}`);
  },
};

/** The settings of `export` and `import`. */
export const ARCHIVE_OPTIONS = {
  to: {
    group: 'export',
    kind: location,
    help: 'Where the archive goes: a folder, file:///folder or s3://bucket/prefix. What is there stays',
  },
  from: {
    group: 'import',
    kind: location,
    help: 'A folder, file:///folder or s3://bucket/prefix. Every archive in it and below it is merged',
  },
  s3Endpoint: {
    group: 's3',
    kind: kinds.httpUrl,
    help: "An S3 server other than AWS. Unless given, that of AWS's own settings, such as AWS_ENDPOINT_URL",
  },
  s3VirtualHost: {
    group: 's3',
    kind: kinds.onOff,
    default: 'false',
    help: 'Put the bucket in the host name of --s3-endpoint, and not in its path',
  },
  s3Region: {
    group: 's3',
    kind: region,
    help: "The bucket's region. Unless given, that of AWS's own settings, such as AWS_REGION, or us-east-1",
  },
  s3Timeout: {
    group: 's3',
    kind: kinds.duration(1),
    default: '10s',
    help: 'How long the S3 server may stay silent before a request is tried again',
  },
} as const;

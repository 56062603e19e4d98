import type { S3Client } from '@aws-sdk/client-s3';
import { HttpRequest, type HttpResponse } from '@smithy/core/protocols';
import { loginOf, ProxyError, refusedLogin, tunnelOrForward, type HttpProxy } from '../../base/proxy.js';

/** Lets a client reach an `http://` server through a proxy that refuses tunnels. It acts after the signing. */
export function allowForwarding(client: S3Client): void {
  client.middlewareStack.add(
    (next) => (args) => {
      const request = args.request as HttpRequest;
      const origin = `${request.protocol}//${request.headers.host}`;
      const send = async (proxy?: HttpProxy): ReturnType<typeof next> => {
        if (!proxy) return next(args);
        const forwarded = new HttpRequest({
          ...request,
          hostname: proxy.url.hostname,
          port: Number(proxy.url.port || 80),
          headers: { ...request.headers, ...loginOf(proxy) },
        });
        const result = await next({
          ...args,
          request: Object.assign(forwarded, { path: origin + request.path }),
        });
        const { statusCode, headers } = result.response as HttpResponse;
        if (statusCode === 407) throw refusedLogin(proxy);
        // S3 itself refuses in XML.
        if (statusCode === 403 && headers['content-type']?.startsWith('text/html'))
          throw new ProxyError('the proxy refuses (HTTP 403); allow that host there, or list it in no_proxy');
        return result;
      };
      return tunnelOrForward(
        new URL(origin),
        send,
        ({ response }) => (response as HttpResponse).statusCode < 300,
      );
    },
    { step: 'deserialize', priority: 'low' },
  );
}

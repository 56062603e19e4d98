import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { panicIn } from '../../test/read/search/support.js';
import { listenLocally } from '../../test/support/listen.js';
import { waitFor } from '../../test/support/wait.js';

export const SECRET = `whsec_${Buffer.from('twenty-four bytes of key').toString('base64')}`;
export const shop = (words) => panicIn('00000000000000aa.Shop', words);

/** `answer` gives a post's status, or nothing to leave it hanging. */
export async function startReceiver(answer = () => 204) {
  const receiver = { posts: [], answer };
  const server = createServer(async (request, response) => {
    const post = { headers: request.headers, body: await text(request), at: performance.now() };
    post.title = JSON.parse(post.body).group.title;
    post.status = receiver.answer(post);
    receiver.posts.push(post);
    if (post.status) response.writeHead(post.status, { location: '/elsewhere' }).end();
  });
  const { url } = await listenLocally(server);
  const taken = () => receiver.posts.filter(({ status }) => status === 204).map(({ title }) => title);
  return Object.assign(receiver, {
    config: { webhookUrl: `${url}/secret-path`, webhookSecret: SECRET },
    /** Alerts go out in order, so whatever was to precede this one has come too. */
    takenUpTo: async (words) => (await waitFor(() => taken().includes(`panic: ${words}`), words), taken()),
  });
}

import type { FastifyReply } from 'fastify';
import { Pieces, type ReplyBudget } from '../replies/reply-budget.js';

/** Gives what a route returns. `answer` gives a body or its JSON, and is called again if the reply has to wait. */
export type SendJson = (reply: FastifyReply, answer: () => Promise<unknown>) => Promise<unknown>;

export function sendJsonWithin(budget: ReplyBudget): SendJson {
  return async (reply, answer) => {
    const json = await budget.prepare(reply.raw, async () => {
      const body = await answer();
      return typeof body === 'string' ? body : (reply.serialize(body) as string);
    });
    if (json instanceof Pieces) void reply.header('content-length', json.length);
    void reply.type('application/json; charset=utf-8');
    return json;
  };
}

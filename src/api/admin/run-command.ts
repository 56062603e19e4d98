import { status as Status } from '@grpc/grpc-js';
import type { FastifyInstance } from 'fastify';
import { ERROR_STATUSES, invalidArgument, TxErrorsError } from '../../base/errors.js';
import { isObject } from '../../base/json.js';
import type { Logger } from '../../base/logger.js';
import { quote } from '../../base/text.js';
import { parseHeight } from '../../model/ids.js';
import { formatFinding } from '../../model/schema/findings.js';
import { reportOf, type AdminControls } from '../../model/schema/jobs.js';
import { httpError } from '../http-app.js';
import { objectIn, optional, parseIds } from './requests.js';

type Command = (data: unknown) => unknown;

/** flow-go's admin API, in its own format, so that scripts written for an Access node keep working. */
export function addRunCommandRoute(app: FastifyInstance, controls: AdminControls, logger: Logger): void {
  const commands: Map<string, Command> = new Map<string, Command>([
    ['backfill-tx-error-messages', (data) => backfill(controls, data)],
    ['list-commands', () => [...commands.keys()]],
    ['ping', () => 'pong'],
  ]);

  app.post('/admin/run_command', {
    async handler(request) {
      const { commandName, data } = objectIn(request.body);
      if (typeof commandName !== 'string')
        throw invalidArgument('commandName must be a text, such as "list-commands"');
      const command = commands.get(commandName);
      if (!command)
        throw new TxErrorsError(
          'not_enabled',
          `invalid command ${quote(commandName)}; list-commands names the valid ones`,
        );
      return { output: await command(data) };
    },
    errorHandler(error, _request, reply) {
      const { code, reason, message } = httpError(error, logger, 'operator');
      void reply.code(code).send({ code: Status[ERROR_STATUSES[reason].grpc], message });
    },
  });
}

/** Answers when the work is done, as flow-go does. Like it, this ignores keys that it does not know. */
async function backfill(controls: AdminControls, data: unknown): Promise<null> {
  if (!isObject(data)) throw invalidArgument('data must be an object; {} backfills the whole spork');
  const { id } = await controls.start({
    type: 'backfill',
    startHeight: optional(data, 'start-height', parseJsonHeight),
    endHeight: optional(data, 'end-height', parseJsonHeight),
    executionNodeIds: optional(data, 'execution-node-ids', parseIds),
  });
  const report = reportOf(await controls.finished(id));
  if (report.ok) return null;
  const details = [...report.findings.map((finding) => formatFinding(finding)), ...report.notes];
  throw new TxErrorsError('unavailable', `${report.summary} ${details.join('; ')}`);
}

function parseJsonHeight(value: unknown, name: string): number {
  if (typeof value !== 'number')
    throw invalidArgument(`${name} must be a JSON number, but is ${quote(value)}`);
  return parseHeight(value, name);
}

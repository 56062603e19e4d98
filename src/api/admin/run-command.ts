import { status as Status } from '@grpc/grpc-js';
import { Type } from '@sinclair/typebox';
import type { FastifyInstance } from 'fastify';
import { ERROR_STATUSES, invalidArgument, TxErrorsError } from '../../base/errors.js';
import { isObject } from '../../base/json.js';
import type { Logger } from '../../base/logger.js';
import { quote } from '../../base/text.js';
import { formatFinding, reportOf, type AdminControls } from '../../model/schema/jobs.js';
import { httpError } from '../http-app.js';
import { checkFields, NodeIds, parseBody, parseNodeIds } from './requests.js';

type Command = (data: unknown) => unknown;

const Height = Type.Integer({
  minimum: 0,
  maximum: Number.MAX_SAFE_INTEGER,
  description: 'a whole JSON number, 0 or more',
});
/** Keys that are not listed are ignored, as flow-go ignores them. */
const BackfillData = Type.Object({
  'start-height': Height,
  'end-height': Height,
  'execution-node-ids': NodeIds,
});

/** Serves flow-go's admin API in flow-go's format, so that scripts written for an Access node keep working. */
export function addRunCommandRoute(app: FastifyInstance, controls: AdminControls, logger: Logger): void {
  const commands: Map<string, Command> = new Map<string, Command>([
    ['backfill-tx-error-messages', (data) => backfill(controls, data)],
    ['list-commands', () => [...commands.keys()]],
    ['ping', () => 'pong'],
  ]);

  app.post('/admin/run_command', {
    async handler(request) {
      const { commandName, data } = parseBody(request.body);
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

/** Answers when the work is done, as flow-go does. */
async function backfill(controls: AdminControls, data: unknown): Promise<null> {
  if (!isObject(data)) throw invalidArgument('data must be an object; {} backfills the whole spork');
  const fields = checkFields(BackfillData, data);
  const { id } = await controls.start({
    type: 'backfill',
    startHeight: fields['start-height'],
    endHeight: fields['end-height'],
    executionNodeIds: parseNodeIds(fields['execution-node-ids'], 'execution-node-ids'),
  });
  const report = reportOf(await controls.finished(id));
  if (report.ok) return null;
  const details = [...report.findings.map((finding) => formatFinding(finding)), ...report.notes];
  throw new TxErrorsError('unavailable', `${report.summary} ${details.join('; ')}`);
}

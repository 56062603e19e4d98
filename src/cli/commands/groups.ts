import { contractName } from '../../client/body-helpers.js';
import type { GroupBody } from '../../model/schema/bodies.js';
import { toTheSecond } from '../format.js';
import type { Invocation } from '../invocation.js';
import { runListing } from '../listing.js';

export function run(invocation: Invocation): Promise<number> {
  return runListing<'groups', GroupBody>(invocation, {
    field: 'groups',
    fetch: (queries, args) => queries.groups(args),
    columns: (isWide) => [
      { title: 'COUNT', text: (group) => group.count, isNumber: true },
      { title: 'GROUP', text: (group) => group.group_id },
      ...(isWide ? [{ title: 'FIRST SEEN', text: (group: GroupBody) => toTheSecond(group.first_seen) }] : []),
      { title: 'LAST SEEN', text: (group) => toTheSecond(group.last_seen) },
      { title: 'CODE', text: (group) => group.error_code, isNumber: true },
      { title: 'CONTRACT', text: ({ contract }) => (isWide ? contract : contract && contractName(contract)) },
      { title: 'TITLE', text: (group) => group.title },
    ],
    csv: {
      group_id: (group) => group.group_id,
      count: (group) => group.count,
      first_seen: (group) => group.first_seen,
      last_seen: (group) => group.last_seen,
      error_code: (group) => group.error_code,
      contract: (group) => group.contract,
      title: (group) => group.title,
      sample_transaction_id: (group) => group.sample.transaction_id,
    },
  });
}

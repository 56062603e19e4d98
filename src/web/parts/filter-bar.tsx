import type { VNode } from 'preact';
import { oneLine } from '../../base/text.js';
import type { Period } from '../data/period.js';
import { formatSpan } from '../format.js';
import { ANY_TIME, FILTER_NAMES, hasOwnTimes, hrefOf, RANGE_NAMES, type Route } from '../state/route.js';
import { Icon } from './icon.js';
import { Untrusted } from './text.js';

const LABELS = { group_id: 'Group', contract: 'Contract', account: 'Account', error_code: 'Code', q: 'Text' };

export function RangePicker({ route, period }: { route: Route; period: Period | undefined }): VNode {
  return (
    <nav class="segments small" aria-label="Time range">
      {RANGE_NAMES.map((name) => (
        <a
          class="segment"
          id={`range-${name}`}
          href={hrefOf({ ...route, ...ANY_TIME, range: name })}
          aria-current={name === (period ? period.range : route.range)}
        >
          {name === 'all' ? 'All' : name}
        </a>
      ))}
    </nav>
  );
}

export function FilterBar({ route, period }: { route: Route; period?: Period }): VNode {
  const chips = FILTER_NAMES.flatMap((name) => {
    const value = route[name];
    const without: Route = { [name]: undefined };
    return value === undefined ? [] : [{ label: LABELS[name], value, without }];
  });
  if (hasOwnTimes(route)) {
    const value = period ? formatSpan(period.axis) : `${route.start_time ?? ''} – ${route.end_time ?? ''}`;
    chips.push({ label: 'Time', value, without: ANY_TIME });
  }
  return (
    <div class="filters inline wrap small">
      {chips.length > 0 && (
        <ul class="inline wrap" aria-label="Filters">
          {chips.map(({ label, value, without }) => (
            <li key={label} class="chip inline">
              <span class="end muted">{label}</span>
              <b class="one-line" title={oneLine(value)}>
                <Untrusted text={oneLine(value)} />
              </b>
              <a
                class="button borderless"
                href={hrefOf({ ...route, ...without })}
                aria-label={`Remove the ${label.toLowerCase()} filter`}
              >
                <Icon name="close" />
              </a>
            </li>
          ))}
        </ul>
      )}
      <OtherMeaning route={route} />
    </div>
  );
}

/** An address may mean an account's contracts or its transactions, so each view links to the other. */
function OtherMeaning({ route }: { route: Route }): VNode | null {
  const { contract, account } = route;
  if (account !== undefined && contract === undefined) {
    const href = hrefOf({ ...route, account: undefined, contract: account });
    return <a href={href}>Show failures in its contracts instead</a>;
  }
  if (contract === undefined || contract.includes('.') || account !== undefined) return null;
  const href = hrefOf({ ...route, contract: undefined, account: contract });
  return <a href={href}>Show failures sent by this account instead</a>;
}

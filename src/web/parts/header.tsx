import type { VNode } from 'preact';
import type { StatusBody } from '../../model/schema/bodies.js';
import { healthOf, type Health } from '../data/health.js';
import type { Loaded } from '../state/load.js';
import type { Pausing } from '../state/pulse.js';
import { isLive, liveHref, type Route } from '../state/route.js';
import { Icon } from './icon.js';
import { SearchBox } from './search-box.js';

interface HeaderProps extends Pausing {
  readonly route: Route;
  readonly visit: number;
  readonly status: Loaded<StatusBody>;
}

export function Header({ route, visit, status, isPaused, togglePause }: HeaderProps): VNode {
  const health: Health | undefined = status.refusal
    ? { tone: 'bad', label: 'No answer' }
    : status.value && healthOf(status.value);
  const pauseName = isPaused ? 'Resume refreshing' : 'Pause refreshing';
  return (
    <header class="site-header">
      <nav class="places" aria-label="Views">
        <a class="brand" href="./">
          <img src="page/icon.svg" alt="" width={24} height={24} />
          <span>flow-tx-errors</span>
        </a>
        <a class="live-link" href={liveHref(route)} aria-current={isLive(route) ? 'page' : undefined}>
          <Icon name="live" />
          Live
        </a>
      </nav>
      <SearchBox route={route} visit={visit} />
      <div class="pulse">
        {health && (
          <a class="health" href="?view=coverage" title="Coverage and nodes">
            <span class="chain">{status.value?.chain_id}</span>
            <span class={`dot ${health.tone}`} />
            {health.label}
          </a>
        )}
        <button
          class={isPaused ? 'icon-button warn' : 'icon-button'}
          aria-label={pauseName}
          title={pauseName}
          onClick={togglePause}
        >
          <Icon name={isPaused ? 'play' : 'pause'} />
        </button>
      </div>
    </header>
  );
}

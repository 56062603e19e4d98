import type { VNode } from 'preact';
import { useContext } from 'preact/hooks';
import type { StatusBody } from '../../client/index.js';
import { healthOf, type Health } from '../data/health.js';
import type { Loaded } from '../state/load.js';
import { RefreshContext } from '../state/refresh.js';
import { isLive, liveHref, type Route } from '../state/route.js';
import { Icon } from './icon.js';
import { SearchBox } from './search-box.js';

interface HeaderProps {
  readonly route: Route;
  readonly visit: number;
  readonly status: Loaded<StatusBody>;
}

export function Header({ route, visit, status }: HeaderProps): VNode {
  const { isPaused, togglePause } = useContext(RefreshContext);
  const health: Health | undefined = status.error
    ? { tone: 'bad', label: 'No answer' }
    : status.value && healthOf(status.value);
  const pauseName = isPaused ? 'Resume refreshing' : 'Pause refreshing';
  return (
    <header class="site-header">
      <nav class="inline" aria-label="Views">
        <a class="brand inline" href="./">
          <img src="page/icon.svg" alt="" width={24} height={24} />
          <span>flow-tx-errors</span>
        </a>
        <a class="button borderless" href={liveHref(route)} aria-current={isLive(route) ? 'page' : undefined}>
          <Icon name="live" />
          Live
        </a>
      </nav>
      <SearchBox route={route} visit={visit} />
      <div class="inline end">
        {health && (
          <a class="button borderless" href="?view=coverage" title="Coverage and nodes">
            <span class="muted wide-only">{status.value?.chain_id}</span>
            <span class={`dot ${health.tone}`} />
            {health.label}
          </a>
        )}
        <button
          class={isPaused ? 'button borderless warn' : 'button borderless'}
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

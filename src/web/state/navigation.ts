import { useLayoutEffect, useState } from 'preact/hooks';
import { hrefOf, parseRoute, type Route } from './route.js';

export interface Place {
  readonly route: Route;
  /** Names the entry of the browser's history. */
  readonly visit: number;
}

const MOVED = 'popstate';

function here(): Place {
  return { route: parseRoute(location.search), visit: typeof history.state === 'number' ? history.state : 0 };
}

export function navigate(href: string): void {
  const isSame = new URL(href, location.href).href === location.href;
  history[isSame ? 'replaceState' : 'pushState'](Math.random(), '', href);
  scrollTo(0, 0);
  dispatchEvent(new Event(MOVED));
}

/** Changes the link without a step in the history, and leaves scroll and focus alone. */
export function amend(route: Route): void {
  history.replaceState(history.state, '', hrefOf(route));
  dispatchEvent(new Event(MOVED));
}

function followLink(event: MouseEvent): void {
  const link = event.target instanceof Element ? event.target.closest('a') : null;
  const isPlain = event.button === 0 && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  if (!link || !isPlain || event.defaultPrevented) return;
  if (link.origin !== location.origin || link.pathname !== location.pathname) return;
  event.preventDefault();
  navigate(link.href);
}

/** Where the reader is. While it is in use, plain links to this page do not load it anew. */
export function usePlace(): Place {
  const [place, setPlace] = useState(here);
  useLayoutEffect(() => {
    const listening = new AbortController();
    addEventListener(MOVED, () => setPlace(here()), { signal: listening.signal });
    addEventListener('click', followLink, { signal: listening.signal });
    return () => listening.abort();
  }, []);
  return place;
}

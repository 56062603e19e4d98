import type { VNode } from 'preact';

const PATHS = {
  search: 'M7 12A5 5 0 1 0 7 2a5 5 0 0 0 0 10Zm3.7-1.3L14 14',
  copy: 'M6 6h7.5v7.5H6zM10 3.5v-1H2.5V10h1',
  check: 'm3 8.5 3.2 3.2L13 4.8',
  close: 'm4.5 4.5 7 7m0-7-7 7',
  download: 'M8 2.5v8m-3.2-3L8 10.7l3.2-3.2M3 13.5h10',
  warning: 'M8 2.2 14.3 13.3H1.7ZM8 6.6v3m0 1.8v.1',
  live: 'M1.5 8h3l2-5 3 10 2-5h3',
  pause: 'M5.5 3.5v9m5-9v9',
  play: 'M5 3.2v9.6L12.5 8Z',
};

export function Icon({ name }: { name: keyof typeof PATHS }): VNode {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

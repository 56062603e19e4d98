import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import { oneLine } from '../../base/text.js';

interface PanelProps {
  readonly title: string;
  /** Its place in the view's grid. */
  readonly area?: string;
  readonly tools?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Panel({ title, area = '', tools, children }: PanelProps): VNode {
  return (
    <section class={`panel ${area}`} aria-label={title}>
      <div class="panel-head">
        <h2>{title}</h2>
        {tools && <div class="tools">{tools}</div>}
      </div>
      {children}
    </section>
  );
}

export function Fact({ name, children }: { name: string; children: ComponentChildren }): VNode {
  return (
    <div>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </div>
  );
}

/** Names the tab and the entry in the browser's history. */
export function useTitle(title: string | undefined): void {
  useLayoutEffect(() => {
    if (title !== undefined) document.title = `${oneLine(title, 80)} · flow-tx-errors`;
  }, [title]);
}

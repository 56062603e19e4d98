import type { ComponentChildren, VNode } from 'preact';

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

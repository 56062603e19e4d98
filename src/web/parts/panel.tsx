import type { ComponentChildren, VNode } from 'preact';
import { shortId } from '../format.js';
import { CopyButton } from './copy-button.js';

interface PanelProps {
  readonly title: string;
  /** The class that positions it in the view's grid. */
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

/** A fact that is an id, with a button to copy it. `what` completes the button's name. */
export function IdFact(props: { name: string; id: string; what: string; isShort?: boolean }): VNode {
  return (
    <Fact name={props.name}>
      <span class="mono">{props.isShort ? shortId(props.id) : props.id}</span>
      <CopyButton text={props.id} what={props.what} />
    </Fact>
  );
}

import { invalidArgument } from '../base/errors.js';
import type { Id } from '../model/ids.js';
import { formatAddress } from './address.js';
import type { ExecutionSource } from './execution-source.js';
import type { ExecutionIdentity } from './identities.js';

export interface NodeListSettings {
  /** Nodes whose address the user gave, directly or in a file. */
  readonly named: readonly ExecutionIdentity[];
  /** Also use every Execution node in the Access node's protocol snapshot. */
  readonly discover: boolean;
  readonly fixedIds: readonly Id[];
  readonly preferredIds: readonly Id[];
  readonly ingressPort: number;
}

export type NodeOrder = Pick<ExecutionNodeList, 'listed' | 'others'>;

/** The Execution nodes that may be dialled, in the order in which they are asked. */
export class ExecutionNodeList {
  /** The fixed nodes, then the preferred ones. */
  listed: readonly ExecutionSource[] = [];
  /** Every other known node; none when there is a fixed list. */
  others: readonly ExecutionSource[] = [];
  private readonly listedIds: Id[];

  constructor(
    private readonly settings: NodeListSettings,
    private readonly createSource: (identity: ExecutionIdentity) => ExecutionSource,
  ) {
    this.listedIds = [...new Set([...settings.fixedIds, ...settings.preferredIds])];
    this.arrange([]);
  }

  get all(): ExecutionSource[] {
    return [...this.listed, ...this.others];
  }

  get needsSnapshot(): boolean {
    return this.settings.discover || this.idsWithoutAddress(this.settings.named).length > 0;
  }

  /** Completes the list from the Access node's snapshot. Refuses one that lacks a node it needs. */
  useSnapshot(identities: readonly ExecutionIdentity[]): void {
    const [absent] = this.idsWithoutAddress([...this.settings.named, ...identities]);
    if (absent) {
      const flag = this.settings.fixedIds.includes(absent) ? 'fixed' : 'preferred';
      throw invalidArgument(
        `--${flag}-execution-node-ids names ${absent}, which is not an Execution node in the Access node's ` +
          'protocol snapshot; correct the id, or give its address with --execution-nodes <id>@host:port',
      );
    }
    if (this.settings.discover && identities.length === 0) {
      throw invalidArgument(
        "--execution-nodes discover found no Execution node in the Access node's protocol snapshot; " +
          'name them as <id>@host:port, or leave the flag out to ask the Access node only',
      );
    }
    this.arrange(identities);
  }

  private idsWithoutAddress(identities: readonly ExecutionIdentity[]): Id[] {
    return this.listedIds.filter((id) => !identities.some((identity) => identity.id === id));
  }

  private arrange(fromSnapshot: readonly ExecutionIdentity[]): void {
    const { named, discover, fixedIds } = this.settings;
    const { listedIds, all: before } = this;
    const sourceFor = (id: Id): ExecutionSource[] => {
      const identity = [...named, ...fromSnapshot].find((candidate) => candidate.id === id);
      if (!identity) return [];
      const address = formatAddress(identity.address);
      const kept = before.find((source) => source.id === id && source.client.address === address);
      return [kept ?? this.createSource(identity)];
    };
    const unlisted = fixedIds.length > 0 ? [] : [...named, ...(discover ? fromSnapshot : [])];
    const otherIds = new Set(unlisted.map(({ id }) => id).filter((id) => !listedIds.includes(id)));
    this.listed = listedIds.flatMap(sourceFor);
    this.others = [...otherIds].flatMap(sourceFor);
    for (const source of before) if (!this.all.includes(source)) source.close();
  }
}

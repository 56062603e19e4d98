import type { BlockRef } from '../ids.js';

/** A keep rule as it was written. */
export interface KeepRuleBody {
  name: string;
  filters: unknown[];
  filter_op: string;
  /** How long matching failures are kept. Null means for ever. */
  retain: string | null;
  /** Later blocks are not protected. */
  expires: string | null;
  source: 'file' | 'admin';
}

export interface PinBody {
  block_id: string;
  block_height: string;
}

/** What the admin listener can do about retention. Each change is durable when it resolves. */
export interface RetentionControls {
  rules(): Promise<KeepRuleBody[]>;
  rule(name: string): Promise<KeepRuleBody>;
  putRule(name: string, definition: unknown): Promise<KeepRuleBody>;
  deleteRule(name: string): Promise<KeepRuleBody>;
  pins(): Promise<PinBody[]>;
  pinOf(block: BlockRef): Promise<PinBody>;
  pin(block: BlockRef): Promise<PinBody>;
  unpin(block: BlockRef): Promise<PinBody>;
  /** `force` overrides rules, but no pin. */
  deleteBlock(block: BlockRef, force: boolean): Promise<PinBody & { removed_failures: number }>;
}

import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { status } from '@grpc/grpc-js';
import { Refusal } from './refusal.js';

export interface Call {
  /** The method's bare name, such as `Ping`. */
  readonly method: string;
  /** The height of the block that the request names, if the chain has it or the request gives a height. */
  readonly height: number | undefined;
}

export type Fault =
  | 'hang'
  | 'garbage'
  | { readonly status: status; readonly details?: string }
  | { readonly reply: object }
  | { readonly delayMs: number }
  | { readonly until: Promise<unknown> };

/** A fault for every call, or a function that chooses one for each. */
export type FaultSetting = Fault | ((call: Call) => Fault | undefined) | undefined;

// The first byte names wire type 7, which does not exist, so no schema can read this.
const GARBAGE = Buffer.from('\x7fnot a protobuf message');

/** Gives what to send in place of the true answer (a Buffer is sent raw), or undefined to go on with it. */
export async function applyFault(fault: Fault, signal: AbortSignal): Promise<object | undefined> {
  if (fault === 'garbage') return GARBAGE;
  if (fault === 'hang') {
    if (!signal.aborted) await once(signal, 'abort');
    throw signal.reason;
  }
  if ('status' in fault) throw new Refusal(fault.status, fault.details ?? 'injected fault');
  if ('reply' in fault) return fault.reply;
  await ('until' in fault ? fault.until : sleep(fault.delayMs, undefined, { signal }));
  return undefined;
}

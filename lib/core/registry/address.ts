import { show } from '../../text/describe.js';
import { type CallOptions, Pid } from '../child/pid.js';
import { aSpec, type ChildSpec } from '../child/spec.js';
import { invalid } from '../validation/rules.js';

/** A spec that has a `name` stands for whichever life holds that name, and carries its types. */
export type NamedSpec<P extends Pid = Pid> = ChildSpec<P, never>;

/** The message that a Pid takes, and the reply that it gives. */
export type MessageOf<P extends Pid> = Parameters<P['send']>[0];
export type ReplyOf<P extends Pid> = Awaited<ReturnType<P['call']>>;

export interface CallByNameOptions extends CallOptions {
  /** Waits, within `timeout`, for a holder that is starting or restarting. */
  wait?: boolean;
}

/** @internal The name that a name or a spec stands for. */
export function nameOf(where: string, address: unknown): string {
  if (!aSpec.test(address)) return address as string;
  const { id, name } = address as ChildSpec;
  if (name !== undefined) return name;
  const which = id === undefined ? 'this one' : show(id);
  throw invalid(where, `a spec is an address only if it has a name, and ${which} has none.`);
}

/** @internal */
export function addressOf(where: string, to: unknown): string | Pid {
  return to instanceof Pid ? to : nameOf(where, to);
}

/** @internal */
export const isNamedSpec = (value: unknown): boolean =>
  aSpec.test(value) && (value as ChildSpec).name !== undefined;

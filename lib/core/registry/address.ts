import { show } from '../../text/describe.js';
import { type CallOptions, Pid } from '../child/pid.js';
import { aSpec, type ChildSpec } from '../child/spec.js';
import { aName, checkValue, invalid } from '../validation/rules.js';

export declare const keyed: unique symbol;

/** A spec that has a `name` stands for whichever life holds that name, and carries its types. */
export type NamedSpec<P extends Pid = Pid> = ChildSpec<P, never>;

/** A supervisor whose children, each a `P`, are reached by key. */
export interface Keyed<P extends Pid = Pid> extends Pid {
  /** For the type checker only. */
  readonly [keyed]: P;
}

/** The child that a supervisor has for a key, or would start for it. */
export type KeyAddress<P extends Pid = Pid> = readonly [
  supervisor: NamedSpec<Keyed<P>> | Keyed<P>,
  key: string,
];

/** @internal An address with names in place of specs. */
export type Address = string | Pid | [supervisor: string | Pid, key: string];

/** The message that a Pid takes, and the reply that it gives. */
export type MessageOf<P extends Pid> = Parameters<P['send']>[0];
export type ReplyOf<P extends Pid> = Awaited<ReturnType<P['call']>>;

/** The options of a call by name to this Pid. A Pool has more than others. */
export type CallOptionsOf<P extends Pid> = CallByNameOptions & Parameters<P['call']>[1];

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
export function nameOrPidOf(where: string, to: unknown): string | Pid {
  return to instanceof Pid ? to : nameOf(where, to);
}

/** @internal */
export function addressOf(where: string, to: unknown): Address {
  if (!Array.isArray(to)) return nameOrPidOf(where, to);
  const supervisor = nameOrPidOf(where, to[0]);
  const key: unknown = to[1];
  if (to.length !== 2 || !(supervisor instanceof Pid || aName.test(supervisor))) {
    throw invalid(where, `an address that is an array must be [supervisor, key], not ${show(to)}.`);
  }
  checkValue(where, 'the key', key, aName);
  return [supervisor, key as string];
}

/** @internal */
export const isNamedSpec = (value: unknown): boolean =>
  aSpec.test(value) && (value as ChildSpec).name !== undefined;

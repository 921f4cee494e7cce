import type { ChildSpec } from '../core/child/spec.js';
import { isNamedSpec, type NamedSpec } from '../core/registry/address.js';
import {
  aBoolean,
  aFunction,
  aName,
  anything,
  aPeriod,
  aTime,
  countFrom,
  either,
  required,
  rule,
  type Rules,
} from '../core/validation/rules.js';
import { BaseSupervisor } from '../supervisor/base-supervisor.js';

/** The desired entries. Each is an object with a `name`, or just a name. */
export type Entries<Entry> = Iterable<Entry> | AsyncIterable<Entry>;

/** Gives the list. `signal` aborts when the answer is no longer wanted. */
export interface Source<Entry, Opts = unknown> {
  (opts: Opts, context: { signal: AbortSignal }): Entries<Entry> | PromiseLike<Entries<Entry>>;
  /**
   * Calls `notify` when the list may have changed, until `signal` aborts. Loopers and receivers use it.
   * `onError` reports a fault that the watch goes on trying to get over.
   */
  watch?(notify: () => void, signal: AbortSignal, onError?: (error: unknown) => void): unknown;
}

/** A resource that entries can have at the same time, as long as they give the same `sharedAs`. */
export interface SharedResource {
  readonly name: string | number;
  readonly sharedAs: string | number;
}

export interface PopulatorSettings<Entry = unknown, Opts = undefined> {
  /** Any kind of supervisor, or its name or named spec, which is looked up on each pass. */
  supervisor: BaseSupervisor | string | NamedSpec<BaseSupervisor>;
  desiredChildren: Source<Entry, Opts>;
  /** Called only for entries that need starting. The entry's name becomes the child's `id` and `name`. */
  childSpec(this: void, entry: Entry, opts: Opts): ChildSpec;
  /** Passed to both callbacks. */
  opts?: Opts;
  /** The entry's name; `entry.name` by default. A number is taken as its text. */
  key?(this: void, entry: Entry): string | number | bigint;
  /** A child is replaced when this differs, by value, from what it was started with. The whole entry by default. */
  version?(this: void, entry: Entry): unknown;
  /** False leaves the children out of the registry, so that two pools can use the same names. */
  register?: boolean;
  /** Narrows which children this populator may stop or replace. */
  owns?: (name: string) => boolean;
  /** True calls nothing and changes nothing. */
  stationary?: boolean;
  /** How many slow starts or stops may be in flight; 64 by default. */
  concurrency?: number;
  /** Puts copies of one worker in a group. If the new version fails on one copy, the others keep the old one. */
  group?(this: void, entry: Entry): string | number | undefined;
  /** What only one child can have at a time, such as a port. An entry waits until the others have let go of it. */
  resources?(this: void, entry: Entry): readonly (string | number | SharedResource)[];
  /**
   * Names the entry that this entry's first start has to wait for, if any. It is called again when that entry
   * changes.
   */
  blockedBy?(this: void, entry: Entry): string | undefined;
  /** Of the entries that a list drops, those with a lower number have stopped before the next ones begin to. */
  stopOrder?(this: void, entry: Entry): number;
  /** With `false`, an entry whose child has ended for good stays down until it changes or is restarted. */
  rerun?: boolean;
  /** How many children of one group a rollout may have down: a count, or a share such as `'25%'`; 1 by default. */
  maxUnavailable?: number | `${number}%`;
  /**
   * How long a child that a failed replacement has left down counts against `maxUnavailable`. By default that is ten
   * minutes for entries that have no group, and there is no limit in a group.
   */
  maxDownWait?: number;
  /** A replacement that fails sooner than this after its start is undone; 0 by default. */
  minUptime?: number;
  /** A first start that takes longer counts as started, and is left to the supervisor. No limit by default. */
  maxStartWait?: number;
  /** A stop that takes longer counts as done, and goes on by itself. No limit by default. */
  maxStopWait?: number;
  /** A list that drops more than this count, or share, of the list before it is refused whole. */
  maxRemovals?: number | `${number}%`;
  /** For `desiredChildren`; 30000 by default. */
  timeout?: number;
}

/** @internal */
export type AnySettings = PopulatorSettings<unknown, unknown>;

/** @internal A count as it is, or a share of `total`. */
export function countOf(amount: number | `${number}%`, total: number): number {
  return typeof amount === 'number' ? amount : (total * parseFloat(amount)) / 100;
}

const aShare = rule(
  'a share such as "25%"',
  (value) => typeof value === 'string' && /^\d+(\.\d+)?%$/.test(value) && parseFloat(value) <= 100,
);

/** @internal */
export const populatorRules: Rules = {
  supervisor: required(
    either(
      rule('a supervisor', (value) => value instanceof BaseSupervisor || isNamedSpec(value)),
      { ...aName, allowed: 'its name' },
    ),
  ),
  desiredChildren: required(aFunction),
  childSpec: required(aFunction),
  opts: anything,
  key: aFunction,
  version: aFunction,
  register: aBoolean,
  owns: aFunction,
  stationary: aBoolean,
  concurrency: countFrom(1),
  group: aFunction,
  resources: aFunction,
  blockedBy: aFunction,
  stopOrder: aFunction,
  rerun: aBoolean,
  maxUnavailable: either(countFrom(1), aShare),
  maxDownWait: aTime,
  minUptime: aTime,
  maxStartWait: aTime,
  maxStopWait: aTime,
  maxRemovals: either(countFrom(0), aShare),
  timeout: aPeriod,
};

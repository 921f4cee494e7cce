import { show } from '../../text/describe.js';
import { anArray, anything, checkOptions, invalid, isRecord, rule, type Rules } from '../validation/rules.js';
import {
  backoffFrom,
  type BackoffSettings,
  type ChildOptions,
  childRules,
  DEFAULT_SHUTDOWN,
  healthFrom,
  type HealthOptions,
  type Restart,
} from './child-options.js';
import type { Life, Owner } from './life.js';
import type { Pid } from './pid.js';

declare const starts: unique symbol;

/**
 * Describes a child for a supervisor to start: a plain, immutable value that can be used many times.
 * `P` is the Pid it gives. `Missing` is the arguments it has yet to be given, as a `template` has.
 */
export interface ChildSpec<P extends Pid = Pid, Missing extends readonly unknown[] = []> {
  readonly id: string | undefined;
  readonly name: string | undefined;
  readonly restart: Restart;
  readonly shutdown: number | 'brutal_kill';
  readonly startTimeout: number;
  readonly significant: boolean;
  readonly backoff: false | BackoffSettings;
  readonly health: false | Readonly<Required<HealthOptions>>;
  readonly maxMailbox: number;
  readonly overlap?: boolean;
  readonly drain?: boolean;
  readonly args: readonly unknown[];
  /** For the type checker only. */
  readonly [starts]?: (...args: Missing) => P;
}

/** `Args` without as many leading ones as `Extra` has. */
export type After<
  Args extends readonly unknown[],
  Extra extends readonly unknown[],
> = Extra extends readonly [unknown, ...infer MoreExtra]
  ? Args extends readonly [unknown?, ...infer Rest]
    ? After<Rest, MoreExtra>
    : []
  : Args;

/** @internal All that a supervisor knows of one kind of child. */
export interface Kind<Source = unknown> {
  readonly type: 'worker' | 'supervisor';
  create(owner: Owner, source: Source): Life;
  /** The id that a Supervisor gives the child when it has no `id` or `name`. */
  defaultId?(source: Source): string | undefined;
  /** What a generated id begins with, where that is not the default id. */
  idStem?(source: Source): string | undefined;
}

/** @internal */
export interface Spec extends ChildSpec<Pid, never> {
  readonly kind: Kind;
  /** What the kind runs: a behaviour, a module, a list of children. */
  readonly source: unknown;
  /** A bit for each of the options in `BIT_OF` that was left out. */
  readonly leftOut: number;
}

/** @internal A spec, less what sets a child apart from its siblings. */
export type SharedSpec = Omit<Spec, 'id' | 'name' | 'args' | 'leftOut'>;

/** @internal */
export const NO_ARGS: readonly unknown[] = Object.freeze([]);

const DEFAULTS = {
  worker: { restart: 'permanent', shutdown: DEFAULT_SHUTDOWN, startTimeout: 30_000, backoff: false },
  supervisor: { restart: 'permanent', shutdown: Infinity, startTimeout: Infinity, backoff: false },
} as const;

/** The options whose default `withDefaults` can change. */
const BIT_OF = { restart: 1, shutdown: 2, startTimeout: 4, backoff: 8 };

/** A constructor that returns an object makes that object the `this` of its subclass. */
class Target {
  constructor(target: object) {
    return target;
  }
}

/** Marks the specs that were checked. No copy has a private field, and the spec stays a plain object. */
class Checked extends Target {
  readonly #isChecked = true;

  static has(value: object): value is Spec {
    return #isChecked in value && value.#isChecked;
  }
}

function seal(spec: Spec): Spec & ChildSpec<never> {
  return Object.freeze(new Checked(spec)) as unknown as Spec & ChildSpec<never>;
}

function leftOutOf({ restart, shutdown, startTimeout, backoff }: ChildOptions<never>): number {
  return (
    (restart === undefined ? BIT_OF.restart : 0) |
    (shutdown === undefined ? BIT_OF.shutdown : 0) |
    (startTimeout === undefined ? BIT_OF.startTimeout : 0) |
    (backoff === undefined ? BIT_OF.backoff : 0)
  );
}

/** @internal Builds a spec from options whose keys the caller has checked against `childRules`. */
export function makeSpec<Source>(
  where: string,
  kind: Kind<Source>,
  source: Source,
  args: readonly unknown[],
  options: ChildOptions<never>,
): Spec & ChildSpec<never> {
  const { id, name, restart = 'permanent', significant = false, backoff = false, health = false } = options;
  if (significant && restart === 'permanent') {
    throw invalid(
      where,
      'a permanent child cannot be significant. Set restart to "transient" or "temporary".',
    );
  }
  const defaults = DEFAULTS[kind.type];
  return seal({
    id: id === undefined ? undefined : String(id),
    name,
    restart,
    shutdown: options.shutdown ?? defaults.shutdown,
    startTimeout: options.startTimeout ?? defaults.startTimeout,
    significant,
    backoff: backoffFrom(where, backoff),
    health: healthFrom(where, health),
    maxMailbox: options.maxMailbox ?? 100_000,
    overlap: options.overlap ?? false,
    drain: options.drain ?? false,
    args: args.length === 0 ? NO_ARGS : Object.freeze(args.slice()),
    kind,
    source,
    // The options may be a copy of another spec, in which the defaults are already filled in.
    leftOut: (options as Partial<Spec>).leftOut ?? leftOutOf(options),
  });
}

/** @internal The same child with other options. */
export function withOptions(where: string, spec: Spec, options: ChildOptions<never>): Spec {
  checkOptions(where, options, childRules);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const merged = { ...spec, ...Object.fromEntries(given), leftOut: spec.leftOut & leftOutOf(options) };
  return makeSpec(where, spec.kind, spec.source, spec.args, merged);
}

/** @internal The same child with other values for the options that it left out. */
export function withDefaults<S extends Spec>(
  where: string,
  spec: S,
  defaults: Pick<ChildOptions, keyof typeof BIT_OF>,
): S {
  // A copy such as { ...spec, shutdown: 10 } has the bit of its original, but not the default.
  const isLeftOut = (key: keyof typeof BIT_OF): boolean =>
    (spec.leftOut & BIT_OF[key]) !== 0 && spec[key] === DEFAULTS[spec.kind.type][key];
  const taken = Object.entries(defaults).filter(([key]) => isLeftOut(key as keyof typeof BIT_OF));
  return taken.length === 0 ? spec : (withOptions(where, spec, Object.fromEntries(taken)) as S);
}

/** @internal The same child with more arguments after its own. */
export function withArgs(spec: Spec, args: readonly unknown[]): Spec {
  return args.length === 0 ? spec : seal({ ...spec, args: Object.freeze(spec.args.concat(args)) });
}

/** @internal */
export const aSpec = rule(
  'a child spec, as worker() or Supervisor.spec() gives',
  (value) => isRecord(value) && (value as Partial<Spec>).kind?.create !== undefined,
);

const copyRules: Rules = {
  ...childRules,
  args: anArray,
  kind: anything,
  source: anything,
  leftOut: anything,
};

/** @internal Checks what a user gave as a spec. */
export function toSpec(where: string, value: unknown): Spec {
  if (!aSpec.test(value)) {
    const hint = typeof value === 'function' ? ' Wrap a function in worker().' : '';
    throw invalid(where, `expected ${aSpec.allowed}, not ${show(value)}.${hint}`);
  }
  if (Checked.has(value as object)) return value as Spec;
  // A copy such as { ...spec, restart: 'transient' }, whose changes nobody has checked yet.
  const copy = value as Spec;
  checkOptions(where, copy, copyRules);
  return makeSpec(where, copy.kind, copy.source, copy.args, copy);
}

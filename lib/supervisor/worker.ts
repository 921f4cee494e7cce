import {
  aBehaviour,
  type AnyBehaviour,
  type Behaviour,
  candidatesIn,
  flawIn,
  type Run,
} from '../core/child/behaviour.js';
import { type ChildOptions, childRules } from '../core/child/child-options.js';
import { FunctionLife } from '../core/child/function-life.js';
import { nearMissesIn, warnOfNearMisses } from '../core/child/near-misses.js';
import type { Pid } from '../core/child/pid.js';
import { type After, type ChildSpec, type Kind, makeSpec, NO_ARGS } from '../core/child/spec.js';
import { anArray, checkOptions, checkValue, invalid, isRecord } from '../core/validation/rules.js';
import { show } from '../text/describe.js';

const kind: Kind<AnyBehaviour> = {
  type: 'worker',
  create: (owner, behaviour) => new FunctionLife(owner, behaviour),
  defaultId: (behaviour) => (typeof behaviour === 'function' && behaviour.name) || undefined,
};

const NO_OPTIONS = {};

/** A behaviour, or a module whose default export is one. */
type Source<Args extends unknown[], State, Message, Reply> =
  | Behaviour<Args, State, Message, Reply>
  | Run<Args, State>
  | { default: Behaviour<Args, State, Message, Reply> | Run<Args, State> };

/** Every tail of `Args`: what may be left to give once `extraArguments` has given the rest. */
type Tail<Args extends unknown[]> = Args extends [unknown, ...infer Rest] ? Rest | Tail<Rest> : never;
/** What comes before the tail `Given`. */
type Head<Args extends unknown[], Given extends unknown[]> = Given extends [...infer Fewer, unknown]
  ? Args extends [...infer Before, unknown]
    ? Head<Before, Fewer>
    : never
  : Args;
/** Every head of `Args`: what a `template` may give, with the rest left to `startChild`. */
type Lead<Args extends unknown[]> = Args extends [infer First, ...infer Rest]
  ? [First] | [First, ...Lead<Rest>]
  : never;

/** `NoInfer`, which cannot be spread into parameters. */
type AsGiven<Args extends unknown[]> = [Args][Args extends unknown ? 0 : never];

/**
 * Describes a child that runs on this event loop.
 *
 * @example
 * worker(poll, [feed], { name: feed.name, backoff: true });
 * worker({ start: () => 0, handle: (self) => ++self.state }, { name: 'counter' });
 */
export function worker<Args extends unknown[] = [], State = unknown, Message = unknown, Reply = unknown>(
  behaviour: Source<Args, State, Message, Reply>,
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>, Args>;
export function worker<Args extends unknown[], State = unknown, Message = unknown, Reply = unknown>(
  behaviour: Source<Args, State, Message, Reply>,
  args: Readonly<Args>,
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>>;
export function worker<Args extends unknown[], const Given extends Tail<Args>, State, Message, Reply>(
  behaviour: Source<Args, State, Message, Reply>,
  args: Given,
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>, Head<Args, Given>>;
export function worker<Args extends unknown[], const Given extends Lead<Args>, State, Message, Reply>(
  behaviour: Source<Args, State, Message, Reply>,
  args: Given,
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>, After<Args, Given>>;
export function worker<Args extends unknown[] = [], State = unknown, Message = unknown, Reply = unknown>(
  behaviour: Source<Args, State, Message, Reply>,
  args: undefined,
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>, Args>;
// For a behaviour whose `start` takes fewer of the arguments than its `run`, or the other way round.
export function worker<Args extends unknown[], State = unknown, Message = unknown, Reply = unknown>(
  behaviour: Behaviour<AsGiven<Args>, State, Message, Reply> & { start: unknown; run: unknown },
  args: readonly [...Args],
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>>;
// The usual form once more, since TypeScript explains a mistake by the last overload.
export function worker<Args extends unknown[], State = unknown, Message = unknown, Reply = unknown>(
  behaviour: Source<Args, State, Message, Reply>,
  args: Readonly<Args>,
  options?: ChildOptions<Pid<Message, Reply>>,
): ChildSpec<Pid<Message, Reply>>;
export function worker(
  source: AnyBehaviour | { default: unknown },
  args?: unknown,
  options?: ChildOptions,
): ChildSpec {
  if (options === undefined && isRecord(args)) return worker(source as AnyBehaviour, NO_ARGS, args);
  const isOrdinary = aBehaviour.test(source) && (source as { default?: unknown }).default === undefined;
  const behaviour = isOrdinary ? (source as AnyBehaviour) : behaviourIn(source);
  if (args !== undefined) checkValue('worker', 'args', args, anArray);
  if (options !== undefined) checkOptions('worker', options, childRules);
  warnOfNearMisses('worker', behaviour);
  return makeSpec('worker', kind, behaviour, (args ?? NO_ARGS) as unknown[], options ?? NO_OPTIONS);
}

function behaviourIn(source: unknown): AnyBehaviour {
  const candidates = isRecord(source) ? candidatesIn(source) : [source];
  const behaviour = candidates.find((candidate) => aBehaviour.test(candidate));
  if (behaviour !== undefined) return behaviour as AnyBehaviour;
  const flaw = flawIn(candidates);
  const problem = `the behaviour must be ${aBehaviour.allowed}, not ${show(source)}.`;
  const [slip] = isRecord(source) ? nearMissesIn(source) : [];
  const hint = flaw === undefined ? slip?.replace('the', ' The') : ` Its ${flaw}`;
  throw invalid('worker', problem + (hint ?? ''));
}

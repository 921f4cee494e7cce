import type { Agent } from '../../core/agent/agent.js';
import type { ChildOptions } from '../../core/child/child-options.js';
import type { Life, Owner } from '../../core/child/life.js';
import { lifeOf, type Pid } from '../../core/child/pid.js';
import type { StartOptions } from '../../core/child/scope.js';
import { type ChildSpec, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import {
  aBoolean,
  checkOptions,
  checkSettings,
  checkValue,
  countFrom,
  rule,
  type Rules,
} from '../../core/validation/rules.js';
import { EventSource } from '../../supervisor/events/event-source.js';
import type { PopulateReport, PopulatorEvents } from '../../supervisor/events/events.js';
import { LoopKind } from '../loop-kind.js';
import { DEFAULT_STEP, LoopLife, type LoopSettings, type LoopSource } from './loop-life.js';
import type { EntryDetails, EntryStatus } from './status.js';

export interface RestartOptions {
  /** Reads the list first, and applies it in the same pass. An entry that has changed is then replaced only once. */
  latest?: boolean;
  /** In place of the setting, for these restarts. With 1, even entries of different groups go one after another. */
  concurrency?: number;
}

const restartRules: Rules = { latest: aBoolean, concurrency: countFrom(1) };
const aListOfNames = rule(
  'a list of names',
  (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
);

/** What a Looper, a Receiver and a Cluster have in common. */
export abstract class BasePopulator<Settings, Entry = unknown> extends EventSource<
  PopulatorEvents,
  'populate',
  PopulateReport
> {
  /** Holds the settings, and is registered as `<name>_agent`. It refuses an invalid update. */
  get agent(): Agent<Settings> {
    return (lifeOf(this) as LoopLife).agent as Agent<Settings>;
  }

  /** Resolves to the report of a pass begun after this call, or rejects with that pass's error. */
  populate(): Promise<PopulateReport> {
    return this.call('populate', { timeout: Infinity });
  }

  /** How each entry of the latest good list stands, in the order of that list. */
  status(): EntryStatus[] {
    return (lifeOf(this) as LoopLife).status();
  }

  /** All that is known of one entry, or `undefined` if there is no such entry. */
  describe(name: string | number): EntryDetails<Entry> | undefined {
    return (lifeOf(this) as LoopLife).describe(String(name)) as EntryDetails<Entry> | undefined;
  }

  /** Replaces these children, or all, with the same versions, by the rules of a rollout. */
  async restart(names?: Iterable<string | number>, options: RestartOptions = {}): Promise<PopulateReport> {
    if (names !== undefined) checkValue('restart', 'the names', names, aListOfNames);
    checkOptions('restart', options, restartRules);
    const { latest = false, concurrency } = options;
    return (lifeOf(this) as LoopLife).restart(names && Array.from(names, String), latest, concurrency);
  }
}

/** @internal What sets one kind of populator apart. */
export interface PopulatorKind {
  readonly PidClass: new (life: Life) => Pid;
  /** For a kind whose life is more than a plain loop. */
  readonly create?: (owner: Owner, source: LoopSource) => Life;
  readonly isTimed: boolean;
  /** The rules of the settings that the agent keeps. */
  readonly rules: Rules;
}

/** @internal `moreRules` are for the options that are not settings, such as `name`. */
export function populatorSpec(
  where: string,
  { PidClass, create, isTimed, rules }: PopulatorKind,
  moreRules: Rules,
  options: StartOptions & ChildOptions<never>,
): Spec & ChildSpec<never> {
  checkSettings(where, options, { ...rules, ...moreRules });
  const kept = Object.entries(options).filter(([key]) => key in rules);
  const settings = Object.fromEntries(kept) as unknown as LoopSettings;
  if (isTimed) settings.step ??= DEFAULT_STEP;

  const kind = new LoopKind<LoopSource>(create ?? ((owner, source) => new LoopLife(owner, source, PidClass)));
  const { registry, logger } = options;
  // A permanent looper would begin its count again as soon as it was done.
  const restart = options.restart ?? (Number.isFinite(settings.maxLoops) ? 'transient' : undefined);
  return makeSpec(where, kind, { isTimed, settings, rules, registry, logger }, NO_ARGS, {
    ...options,
    restart,
  });
}

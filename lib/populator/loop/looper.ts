import type { ChildOptions } from '../../core/child/child-options.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { specRules, type StartOptions, startRules } from '../../core/child/scope.js';
import type { ChildSpec } from '../../core/child/spec.js';
import { aTime, countFrom, type Rules } from '../../core/validation/rules.js';
import { populatorRules, type PopulatorSettings } from '../populator-settings.js';
import { BasePopulator, type PopulatorKind, populatorSpec } from './base-populator.js';

export interface LooperSettings<Entry = unknown, Opts = undefined> extends PopulatorSettings<Entry, Opts> {
  /** From the end of one pass to the start of the next; 30000 by default. */
  step?: number;
  /** After this many passes the looper exits `normal`. It also makes `'transient'` the default `restart`. */
  maxLoops?: number;
}

/**
 * Keeps a supervisor's children equal to a list: it makes a pass just after it starts, `step` after each
 * pass, when the source says so, and when the supervisor restarts.
 *
 * @example
 * await Looper.start({
 *   supervisor: 'feeds',
 *   desiredChildren: fromFile<Feed>('feeds.yaml'),
 *   childSpec: (feed) => worker(poll, [feed]),
 * });
 */
export class Looper<Entry = unknown, Opts = unknown> extends BasePopulator<
  LooperSettings<Entry, Opts>,
  Entry
> {
  /** Starts one with no supervisor of its own. It resolves before the first pass. */
  static async start<Entry, Opts = undefined>(
    settings: LooperSettings<Entry, Opts> & StartOptions,
  ): Promise<Looper<Entry, Opts>> {
    return startRoot(
      createRoot(populatorSpec('Looper.start', populatorKind, startRules, settings), 'looper'),
    );
  }

  /** Describes one for a supervisor to start. */
  static spec<Entry, Opts = undefined>(
    settings: LooperSettings<Entry, Opts> & StartOptions & ChildOptions<Looper>,
  ): ChildSpec<Looper<Entry, Opts>> {
    return populatorSpec('Looper.spec', populatorKind, specRules, settings);
  }
}

/** @internal */
export const looperRules: Rules = { ...populatorRules, step: aTime, maxLoops: countFrom(1) };

const populatorKind: PopulatorKind = { PidClass: Looper, isTimed: true, rules: looperRules };

import type { ChildOptions } from '../../core/child/child-options.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { specRules, type StartOptions, startRules } from '../../core/child/scope.js';
import type { ChildSpec } from '../../core/child/spec.js';
import { populatorRules, type PopulatorSettings } from '../populator-settings.js';
import { BasePopulator, type PopulatorKind, populatorSpec } from './base-populator.js';

/**
 * Makes a pass when it is sent `'populate'`, when the source says so, and when the supervisor restarts.
 *
 * @example
 * await Receiver.start({ name: 'loader', supervisor: 'tenants', desiredChildren, childSpec });
 * send('loader', 'populate');
 */
export class Receiver<Entry = unknown, Opts = unknown> extends BasePopulator<
  PopulatorSettings<Entry, Opts>,
  Entry
> {
  /** Starts one with no supervisor of its own. It makes no pass until it is asked to. */
  static async start<Entry, Opts = undefined>(
    settings: PopulatorSettings<Entry, Opts> & StartOptions,
  ): Promise<Receiver<Entry, Opts>> {
    return startRoot(
      createRoot(populatorSpec('Receiver.start', populatorKind, startRules, settings), 'receiver'),
    );
  }

  /** Describes one for a supervisor to start. */
  static spec<Entry, Opts = undefined>(
    settings: PopulatorSettings<Entry, Opts> & StartOptions & ChildOptions<Receiver>,
  ): ChildSpec<Receiver<Entry, Opts>> {
    return populatorSpec('Receiver.spec', populatorKind, specRules, settings);
  }
}

const populatorKind: PopulatorKind = { PidClass: Receiver, isTimed: false, rules: populatorRules };

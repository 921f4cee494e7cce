import { SharedContext } from '../core/context/async-context.js';
import type { PopulatorError } from '../core/errors.js';
import { aRegistry, namesOf, registry, type Registry } from '../core/registry/registry.js';
import { checkSettings } from '../core/validation/rules.js';
import type { PopulateReport } from '../supervisor/events/events.js';
import { type AnySettings, populatorRules, type PopulatorSettings } from './populator-settings.js';
import { Pass } from './reconcile/pass.js';
import type { PopulatePlan } from './reconcile/plan.js';
import { findSupervisor } from './reconcile/pool-view.js';
import { emptyReport } from './rollout/edit.js';
import { EntryOwner } from './rollout/owner.js';

interface Lookup {
  /** Where the name of the supervisor is looked up; the default registry if left out. */
  registry?: Registry;
}

const rules = { ...populatorRules, registry: aRegistry };

/** Gives `undefined` for a populator that is paused. */
function passFor(where: string, given: Lookup): Pass | undefined {
  checkSettings(where, given, rules);
  const settings = { ...given } as AnySettings;
  if (settings.stationary) return undefined;
  const owner = new EntryOwner(settings, new SharedContext());
  const supervisor = findSupervisor(settings.supervisor, namesOf(given.registry ?? registry));
  return new Pass(owner, {}, settings, supervisor);
}

/**
 * Makes a supervisor's children equal to a list, once. `Looper` and `Receiver` keep them so.
 *
 * @example
 * const report = await Populator.run({
 *   supervisor: pool,
 *   desiredChildren: () => ['news', 'sport'],
 *   childSpec: (topic) => worker(poll, [topic]),
 * });
 */
export const Populator = Object.freeze({
  /** Reads and checks the whole list, stops the surplus, replaces the changed, and starts the missing. */
  async run<Entry, Opts = undefined>(
    this: void,
    settings: PopulatorSettings<Entry, Opts> & Lookup,
  ): Promise<PopulateReport> {
    const pass = passFor('Populator.run', settings);
    if (pass === undefined) return emptyReport(true);
    try {
      const report = await pass.run();
      pass.supervisor.bus.emit('populate', report, undefined, pass.duration);
      return report;
    } catch (error) {
      pass.supervisor.bus.emit('populateError', error as PopulatorError);
      throw error;
    } finally {
      pass.edit.owner.close();
      pass.executor.queueAll();
    }
  },

  /** Says what `run` would do, and changes nothing. */
  async plan<Entry, Opts = undefined>(
    this: void,
    settings: PopulatorSettings<Entry, Opts> & Lookup,
  ): Promise<PopulatePlan> {
    const pass = passFor('Populator.plan', settings);
    return pass?.plan() ?? { start: [], stop: [], replace: [], restart: [], unchanged: 0 };
  },
});

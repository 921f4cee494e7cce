import type { PopulatorError } from '../core/errors.js';
import { aRegistry, namesOf, registry, type Registry } from '../core/registry/registry.js';
import { checkSettings } from '../core/validation/rules.js';
import type { PopulateReport } from '../supervisor/events/events.js';
import { type AnySettings, populatorRules, type PopulatorSettings } from './populator-settings.js';
import { forecast, type PopulatePlan } from './reconcile/forecast.js';
import { Pass } from './reconcile/pass.js';

interface Lookup {
  /** Where the name of the supervisor is looked up; the default registry if left out. */
  registry?: Registry;
}

const rules = { ...populatorRules, registry: aRegistry };

function passFor(where: string, settings: Lookup): Pass {
  checkSettings(where, settings, rules);
  return new Pass({ ...settings } as AnySettings, namesOf(settings.registry ?? registry));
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
    try {
      const report = await pass.run();
      pass.supervisor?.bus.emit('populate', report);
      return report;
    } catch (error) {
      pass.supervisor?.bus.emit('populateError', error as PopulatorError);
      throw error;
    }
  },

  /** Says what `run` would do, and changes nothing. */
  async plan<Entry, Opts = undefined>(
    this: void,
    settings: PopulatorSettings<Entry, Opts> & Lookup,
  ): Promise<PopulatePlan> {
    const pass = passFor('Populator.plan', settings);
    if (settings.stationary) return { start: [], stop: [], replace: [], restart: [], unchanged: 0 };
    const { plan, context } = await pass.plan();
    return forecast(plan, context);
  },
});

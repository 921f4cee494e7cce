import { PartitionEngine } from '../../dynamic/partition-engine.js';
import { now } from '../../core/time/clock.js';
import type { Names } from '../../core/registry/name-table.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { Serial } from '../../core/serial-queue.js';
import { Application } from './plan-executor.js';
import { type Desired, readDesired } from './desired.js';
import { paced } from '../../core/time/pacing.js';
import { type Changes, checkRemovals, diff } from './plan.js';
import { findSupervisor, Pool } from './pool-view.js';
import type { AnySettings } from '../populator-settings.js';

/** Passes on one supervisor take turns, whichever populators make them. */
const turnsOf = new WeakMap<Engine, Serial>();

/** How many milliseconds the pass behind a report took, not counting the wait for its turn. */
export const durationOf = new WeakMap<PopulateReport, number>();

/** One pass: read, plan, apply. After `signal` aborts it begins nothing more, and rejects. */
export class Pass {
  /** Known once the name has been looked up. */
  supervisor: Engine | undefined;
  readonly #settings: AnySettings;
  readonly #names: Names;
  readonly #signal: AbortSignal | undefined;

  constructor(settings: AnySettings, names: Names, signal?: AbortSignal) {
    this.#settings = settings;
    this.#names = names;
    this.#signal = signal;
  }

  async run(): Promise<PopulateReport> {
    const settings = this.#settings;
    if (settings.stationary) {
      return {
        stationary: true,
        started: [],
        stopped: [],
        replaced: [],
        restarted: [],
        unchanged: 0,
        failed: [],
      };
    }
    const supervisor = this.#lookUp();
    const turns = turnsOf.get(supervisor) ?? new Serial();
    turnsOf.set(supervisor, turns);
    supervisor.waitingPasses++;
    return turns.run(async () => {
      supervisor.waitingPasses--;
      const began = now();
      const { pool, desired, changes } = await this.#survey(supervisor);
      checkRemovals(changes, settings);
      const report = await new Application(pool, desired, settings, this.#signal).run(changes);
      durationOf.set(report, now() - began);
      return report;
    });
  }

  /** It changes nothing, so it need not wait for its turn. */
  async plan(): Promise<Changes> {
    return (await this.#survey(this.#lookUp())).changes;
  }

  #lookUp(): Engine {
    return (this.supervisor = findSupervisor(this.#settings.supervisor, this.#names));
  }

  async #survey(supervisor: Engine): Promise<{ pool: Pool; desired: Desired; changes: Changes }> {
    // Its own children are not known yet. Once they are, one of them may be making this pass from its start.
    if (supervisor instanceof PartitionEngine || supervisor.roster.children.size === 0) {
      supervisor.waitingPasses++;
      await supervisor.started;
      supervisor.waitingPasses--;
    }
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const desired = await readDesired(this.#settings, this.#signal, supervisor);
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const pool = new Pool(supervisor);
    return { pool, desired, changes: await paced(diff(desired, pool, this.#settings), this.#signal) };
  }
}

import type { NameTable } from '../../core/registry/name-table.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { now } from '../../core/time/clock.js';
import { paced } from '../../core/time/pacing.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import { type Desired, readDesired } from './desired.js';
import { PlanExecutor } from './plan-executor.js';
import { type Changes, checkRemovals, diff } from './plan.js';
import { findSupervisor, PoolView } from './pool-view.js';

/** Passes on one supervisor take turns, whichever populators make them. */
const turnsOf = new WeakMap<Engine, SerialQueue>();

/** How many milliseconds the pass behind a report took, not counting the wait for its turn. */
export const durationOf = new WeakMap<PopulateReport, number>();

/** One pass: read, plan, apply. After `signal` aborts it begins nothing more, and rejects. */
export class Pass {
  /** Known once the name has been looked up. */
  supervisor: Engine | undefined;
  readonly #settings: AnySettings;
  readonly #names: NameTable;
  readonly #signal: AbortSignal | undefined;

  constructor(settings: AnySettings, names: NameTable, signal?: AbortSignal) {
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
    const turns = turnsOf.get(supervisor) ?? new SerialQueue();
    turnsOf.set(supervisor, turns);
    const endWait = supervisor.noteWaiting();
    return turns.run(async () => {
      endWait();
      const began = now();
      const { pool, desired, changes } = await this.#readAndDiff(supervisor);
      checkRemovals(changes, settings);
      const report = await new PlanExecutor(pool, desired, settings, this.#signal).run(changes);
      durationOf.set(report, now() - began);
      return report;
    });
  }

  /** It changes nothing, so it need not wait for its turn. */
  async plan(): Promise<Changes> {
    return (await this.#readAndDiff(this.#lookUp())).changes;
  }

  #lookUp(): Engine {
    return (this.supervisor = findSupervisor(this.#settings.supervisor, this.#names));
  }

  async #readAndDiff(supervisor: Engine): Promise<{ pool: PoolView; desired: Desired; changes: Changes }> {
    // Its own children are not known yet. Once they are, one of them may be making this pass from its start.
    if (supervisor instanceof PartitionEngine || supervisor.table.children.size === 0) {
      await supervisor.started.then(supervisor.noteWaiting());
    }
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const desired = await readDesired(this.#settings, this.#signal, supervisor);
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const pool = new PoolView(supervisor);
    return { pool, desired, changes: await paced(diff(desired, pool, this.#settings), this.#signal) };
  }
}

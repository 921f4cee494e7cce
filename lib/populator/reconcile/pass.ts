import type { NameTable } from '../../core/registry/name-table.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { now } from '../../core/time/clock.js';
import { paced } from '../../core/time/pacing.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import { type ExecutionOptions, PlanExecutor } from '../rollout/plan-executor.js';
import { emptyReport } from '../rollout/report.js';
import { PassContext, type PassListener } from './context.js';
import { type Desired, readDesired } from './desired.js';
import { checkRemovals, diff, type PassScope, type Plan } from './plan.js';
import { findSupervisor } from './pool-view.js';
import type { RecordTable } from './record-table.js';

/** Passes on one supervisor take turns, whichever populators make them, until one has only long waits left. */
const turnsOf = new WeakMap<Engine, SerialQueue>();

/** How many milliseconds the pass behind a report took, not counting the wait for its turn. */
export const durationOf = new WeakMap<PopulateReport, number>();

export interface PassOptions extends ExecutionOptions {
  /** Gives the list in place of the source, once the pass has its turn. */
  readonly list?: () => Desired;
  /** Says which part of the list to deal with. It may refuse the pass by throwing. */
  readonly scopeIn?: (list: Desired) => PassScope;
  readonly listener?: PassListener;
  /** The records of the supervisor that this one may have taken the place of. */
  readonly earlierTable?: RecordTable;
  /** Hears of a list that was read and accepted, before any of it is applied. */
  readonly onList?: (list: Desired, table: RecordTable) => void;
}

/** One pass: read, plan, apply. After `signal` aborts it begins nothing more, and rejects. */
export class Pass {
  /** Known once the name has been looked up. */
  supervisor: Engine | undefined;
  readonly #settings: AnySettings;
  readonly #names: NameTable;
  readonly #options: PassOptions;
  #executor: PlanExecutor | undefined;
  #isPaused = false;

  constructor(settings: AnySettings, names: NameTable, options: PassOptions = {}) {
    this.#settings = settings;
    this.#names = names;
    this.#options = options;
  }

  async run(): Promise<PopulateReport> {
    if (this.#settings.stationary) return emptyReport(true);
    const supervisor = this.#lookUp();
    const turns = turnsOf.get(supervisor) ?? new SerialQueue();
    turnsOf.set(supervisor, turns);
    const endWait = supervisor.noteWaiting();
    return new Promise((resolve) => {
      void turns.run(() => {
        endWait();
        return new Promise<void>((endTurn) => resolve(this.#apply(supervisor, endTurn).finally(endTurn)));
      });
    });
  }

  /** It changes nothing, so it need not wait for its turn. */
  plan(): Promise<{ context: PassContext; plan: Plan }> {
    return this.#readAndDiff(this.#lookUp());
  }

  /** No more of its replacements begin. */
  pause(): void {
    this.#isPaused = true;
    this.#executor?.pause();
  }

  #lookUp(): Engine {
    return (this.supervisor = findSupervisor(this.#settings.supervisor, this.#names));
  }

  async #apply(supervisor: Engine, endTurn: () => void): Promise<PopulateReport> {
    const began = now();
    const { onList } = this.#options;
    const { context, list, plan } = await this.#readAndDiff(supervisor);
    checkRemovals(plan.dropped, plan.owned, this.#settings);
    onList?.(list, context.table);
    const onYield = (): void => {
      endTurn();
      this.#options.onYield?.();
    };
    this.#executor = new PlanExecutor(context, list, { ...this.#options, onYield });
    if (this.#isPaused) this.#executor.pause();
    const report = await this.#executor.run(plan);
    durationOf.set(report, now() - began);
    return report;
  }

  async #readAndDiff(supervisor: Engine): Promise<{ context: PassContext; list: Desired; plan: Plan }> {
    const { signal, listener, earlierTable, scopeIn } = this.#options;
    // Its own children are not known yet. Once they are, one of them may be making this pass from its start.
    if (supervisor instanceof PartitionEngine || supervisor.table.children.size === 0) {
      await supervisor.started.then(supervisor.noteWaiting());
    }
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const list = this.#options.list?.() ?? (await readDesired(this.#settings, signal, supervisor));
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const context = new PassContext(this.#settings, supervisor, listener, earlierTable);
    return { context, list, plan: await paced(diff(list, context, scopeIn?.(list) ?? {}), signal) };
  }
}

import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import { JobEngine } from '../../dynamic/jobs/job-engine.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { ChildObserver } from '../../supervisor/events/event-bus.js';
import type { PopulateReport, SupervisorEvents } from '../../supervisor/events/events.js';
import { Histogram } from './histogram.js';
import { type AnyJobEngine, JobTally } from './job-tally.js';
import { Labels } from './labels.js';
import { isCrash } from './verdicts.js';

const PASS_SECONDS = [0.001, 0.01, 0.1, 1, 10, 60, 600];

/** The counts of all supervisors that share one label. */
export interface Row {
  restarts: number;
  crashes: number;
  /** Only where there is, or was, a Pool or a TaskSupervisor. */
  jobs: JobTally | undefined;
}

const byRoot = new WeakMap<Engine, Counters>();

/** Counts what happens in a subtree. All handlers of that subtree, the dashboard's too, read the same counts. */
export class Counters implements ChildObserver {
  readonly root: Engine;
  readonly labels: Labels;
  /** By label. Rows are never dropped, as a counter must not go down. */
  readonly rows = new Map<string, Row>();
  readonly passSeconds = new Histogram(PASS_SECONDS);
  passes = 0;
  failedPasses = 0;
  failedEntries = 0;
  readonly #rowsByLife = new WeakMap<Engine, Row>();
  readonly #jobsByOwner = new WeakMap<Owner, JobTally>();

  static of(root: Engine): Counters {
    if (!byRoot.has(root)) byRoot.set(root, new Counters(root));
    return byRoot.get(root)!;
  }

  private constructor(root: Engine) {
    this.root = root;
    this.labels = new Labels(root.owner);
    root.bus.observe(this);
    // Level by level, so that the supervisors near the top get their labels first.
    const engines = [root];
    for (const engine of engines) {
      this.rowOf(engine);
      for (let child = engine.table.children.first; child && engine.table.supervisors > 0; child = child.next)
        if (child.liveLife instanceof Engine) engines.push(child.liveLife);
    }
  }

  /** Begins to follow a supervisor that it has not met. */
  rowOf(engine: Engine): Row {
    return this.#rowsByLife.get(engine) ?? this.#follow(engine);
  }

  /** The jobs of one supervisor over all its lives, whoever shares its label. */
  jobsOf(engine: AnyJobEngine): JobTally {
    this.rowOf(engine);
    return this.#jobsByOwner.get(engine.owner)!;
  }

  onSupervisorStart(life: Life): void {
    if (life instanceof Engine) this.rowOf(life);
  }

  onExit(child: Child, exit: Exit): void {
    if (isCrash(child, exit)) this.rowOf(child.parent).crashes++;
  }

  onRestart(child: Child): void {
    this.rowOf(child.parent).restarts++;
  }

  onEvent(
    event: keyof SupervisorEvents,
    payload: unknown,
    _origin: Life,
    duration: number | undefined,
  ): void {
    if (event === 'populateError') this.failedPasses++;
    if (event !== 'populate') return;
    const report = payload as PopulateReport;
    if (duration !== undefined) this.passSeconds.observe(duration);
    this.passes++;
    this.failedEntries += report.failed.length;
  }

  #follow(engine: Engine): Row {
    const { owner } = engine;
    const label = this.labels.of(owner);
    const row = this.rows.get(label) ?? { restarts: 0, crashes: 0, jobs: undefined };
    this.rows.set(label, row);
    this.#rowsByLife.set(engine, row);
    if (!(engine instanceof JobEngine)) return row;
    const own = this.#jobsByOwner.get(owner) ?? new JobTally();
    this.#jobsByOwner.set(owner, own);
    for (const tally of [own, (row.jobs ??= new JobTally())]) tally.follow(engine as AnyJobEngine);
    return row;
  }
}

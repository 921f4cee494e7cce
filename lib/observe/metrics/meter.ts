import { isAbnormal } from '../../core/child/exit.js';
import { JobEngine } from '../../dynamic/jobs/job-engine.js';
import { durationOf } from '../../populator/reconcile/pass.js';
import { type BaseSupervisor, engineOf } from '../../supervisor/base-supervisor.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { ChildStatus } from '../../supervisor/inspect/views.js';
import { type Family, Histogram, type Sample } from './exposition.js';

const MOST_LABELS = 100;
const LONGEST_LABEL = 120;
const OTHERS = '(other)';
const PASS_SECONDS = [0.001, 0.01, 0.1, 1, 10, 60, 600];

/** The figures of all supervisors that share one label. */
interface Row {
  restarts: number;
  crashes: number;
  children: Record<ChildStatus, number>;
  /** Only where there is, or was, a Pool or a TaskSupervisor. */
  jobs?: { running: number; queued: number };
}

const noChildren = (): Row['children'] => ({
  starting: 0,
  running: 0,
  stopping: 0,
  restarting: 0,
  stopped: 0,
});

/** Counts what happens in a subtree from now on. */
export class Meter {
  readonly #root: Engine;
  /** Rows are never dropped, as a counter must not go down. */
  readonly #rows = new Map<string, Row>();
  readonly #passes = new Histogram(PASS_SECONDS);
  #failedPasses = 0;
  #failedEntries = 0;

  constructor(supervisor: BaseSupervisor) {
    this.#root = engineOf(supervisor);
    // The supervisors that are there now get their labels before any that come and go.
    this.#countChildren(this.#root);
    supervisor
      .on('restart', (event) => this.#rowOf(event.supervisor).restarts++)
      .on('exit', (event) => isAbnormal(event.exit) && this.#rowOf(event.supervisor).crashes++)
      .on('populateError', () => this.#failedPasses++)
      .on('populate', (report) => {
        const ms = durationOf.get(report);
        if (ms !== undefined) this.#passes.observe(ms / 1000);
        this.#failedEntries += report.failed.length;
      });
  }

  get isUp(): boolean {
    return this.#root.phase === 'running';
  }

  read(): Family[] {
    for (const row of this.#rows.values()) {
      row.children = noChildren();
      row.jobs &&= { running: 0, queued: 0 };
    }
    this.#countChildren(this.#root);
    const rows = [...this.#rows];
    const bySupervisor = (figure: 'restarts' | 'crashes'): Sample[] =>
      rows.map(([supervisor, row]) => ({ labels: { supervisor }, value: row[figure] }));
    const byStatus = rows.flatMap(([supervisor, { children }]) =>
      Object.entries(children).map(([status, value]) => ({ labels: { supervisor, status }, value })),
    );
    const jobs = rows.flatMap(([supervisor, row]) =>
      Object.entries(row.jobs ?? {}).map(([status, value]) => ({ labels: { supervisor, status }, value })),
    );
    return [
      family('up', 'gauge', 'Whether the supervisor is running.', Number(this.isUp)),
      family('children', 'gauge', 'Children by status.', byStatus),
      ...(jobs.length === 0
        ? []
        : [family('jobs', 'gauge', 'Jobs and tasks that are running or queued.', jobs)]),
      family('restarts_total', 'counter', 'Restarts by a supervisor.', bySupervisor('restarts')),
      family('crashes_total', 'counter', 'Lives that crashed or were killed.', bySupervisor('crashes')),
      family('pass_duration_seconds', 'histogram', 'How long passes took.', this.#passes.samples()),
      family('failed_passes_total', 'counter', 'Passes that were refused or cut short.', this.#failedPasses),
      family('failed_entries_total', 'counter', 'Entries that a pass did not apply.', this.#failedEntries),
    ];
  }

  // Not from tree(), which would make an object and an id for each child on every scrape.
  #countChildren(engine: Engine): void {
    const row = this.#rowOf(engine.owner.id);
    if (engine instanceof JobEngine) {
      row.jobs ??= { running: 0, queued: 0 };
      row.jobs.running += engine.busy;
      row.jobs.queued += engine.jobs.queued;
    }
    for (const { status, liveLife } of engine.table.children.toArray()) {
      row.children[status]++;
      if (liveLife instanceof Engine) this.#countChildren(liveLife);
    }
  }

  #rowOf(id: string): Row {
    // Half a surrogate pair is sent as U+FFFD, so two labels that differ only there would be one series twice.
    let label = id.slice(0, LONGEST_LABEL).replace(/[\ud800-\udfff]/gu, '\uFFFD');
    if (!this.#rows.has(label) && this.#rows.size >= MOST_LABELS) label = OTHERS;
    let row = this.#rows.get(label);
    if (row === undefined) this.#rows.set(label, (row = { restarts: 0, crashes: 0, children: noChildren() }));
    return row;
  }
}

function family(name: string, type: Family['type'], help: string, samples: Sample[] | number): Family {
  return {
    name: `populator_${name}`,
    type,
    help,
    samples: typeof samples === 'number' ? [{ value: samples }] : samples,
  };
}

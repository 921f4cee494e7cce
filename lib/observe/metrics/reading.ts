import type { ClusterLife } from '../../postgres/cluster/cluster-life.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { ChildStatus } from '../../supervisor/inspect/views.js';
import { clusterOf, isCluster, isShard } from '../census/clusters.js';
import type { Counters, Row } from '../census/counters.js';
import { EntryTally } from '../census/populators.js';
import { Readiness } from '../census/readiness.js';

/** How the children of all supervisors that share one label stand. */
export class ChildTally {
  readonly statuses: Record<ChildStatus, number> = {
    starting: 0,
    running: 0,
    stopping: 0,
    restarting: 0,
    stopped: 0,
  };
  down = 0;
}

/** A subtree as it is at one moment. Not from `tree()`, which would make an object and an id for each child. */
export class Reading {
  readonly readiness: Readiness;
  readonly children = new Map<Row, ChildTally>();
  /** By label. */
  readonly entries = new Map<string, EntryTally>();
  readonly clusters = new Set<ClusterLife>();
  readonly #counters: Counters;

  constructor(counters: Counters) {
    this.#counters = counters;
    this.readiness = new Readiness(counters.root);
    for (const loop of this.readiness.populators) {
      const label = counters.labels.of(loop.owner);
      const tally = this.entries.get(label) ?? new EntryTally();
      this.entries.set(label, tally);
      for (const steps = tally.add(loop, this.readiness); !steps.next().done;);
      if (isCluster(loop)) this.clusters.add(loop);
    }
    this.#visit(counters.root);
  }

  #visit(engine: Engine): void {
    const row = this.#counters.rowOf(engine);
    const tally = this.children.get(row) ?? new ChildTally();
    this.children.set(row, tally);
    for (let child = engine.table.children.first; child !== undefined; child = child.next) {
      const { status, life } = child;
      if (!isShard(child.liveLife)) tally.statuses[status]++;
      if (status !== 'running' && this.readiness.check(child)) tally.down++;
      // A Cluster that waits for its restart holds no lease, and must not just drop out of the metrics.
      const cluster = status === 'restarting' ? clusterOf(life) : undefined;
      if (cluster !== undefined) this.clusters.add(cluster);
      if (life instanceof Engine && life.alive) this.#visit(life);
    }
  }
}

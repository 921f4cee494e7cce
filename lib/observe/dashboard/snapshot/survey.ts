// The one walk over all children. It makes nothing for a worker, and can be put down at any point.
import { now } from '../../../core/time/clock.js';
import type { Pausable } from '../../../core/time/pacing.js';
import type { Child } from '../../../supervisor/engine/child.js';
import { Engine } from '../../../supervisor/engine/engine.js';
import type { View } from '../protocol.js';
import { queueOf } from './queues.js';
import { isGrave, troubleOf } from './trouble.js';
import { matches } from './view.js';

/** In a storm a snapshot gets one step for each turn of the event loop, so a step must not be too small. */
export const ITEMS_IN_A_STEP = 1024;

/** What was found below one supervisor. A child that is in trouble, or has trouble below it, is not `calm`. */
export class Branch {
  // Those that match the search, or lead to a match, in start order.
  readonly troubled: Child[] = [];
  readonly calm: Child[] = [];
  /** `troubled` again, split in two. */
  readonly grave: Child[] = [];
  readonly mild: Child[] = [];
  // At any depth, whatever the search.
  total = 0;
  inTrouble = 0;
}

export class Survey {
  readonly branches = new Map<Engine, Branch>();
  readonly withQueues: Engine[] = [];
  running = 0;
  matches = 0;
  readonly #view: View;
  readonly #time = now();
  #visited = 0;

  constructor(view: View) {
    this.#view = view;
  }

  *visit(engine: Engine): Pausable<Branch> {
    const branch = new Branch();
    this.branches.set(engine, branch);
    if (queueOf(engine) !== undefined) this.withQueues.push(engine);
    for (const child of childrenOf(engine)) {
      const life = child.liveLife;
      this.#add(branch, child, life instanceof Engine ? yield* this.visit(life) : undefined);
      if (++this.#visited % ITEMS_IN_A_STEP === 0) yield;
    }
    return branch;
  }

  #add(branch: Branch, child: Child, below: Branch | undefined): void {
    if (child.state === 'gone') return;
    const trouble = troubleOf(child, this.#time);
    branch.total += 1 + (below?.total ?? 0);
    branch.inTrouble += (trouble === undefined ? 0 : 1) + (below?.inTrouble ?? 0);
    if (child.status === 'running') this.running++;

    // Only a search asks for the id, which a child may not have yet.
    const view = this.#view;
    if (view.search === '' || matches(view, child.name) || matches(view, child.id)) this.matches++;
    else if (!below?.troubled.length && !below?.calm.length) return;

    if (trouble === undefined && !below?.troubled.length) return void branch.calm.push(child);
    branch.troubled.push(child);
    (isGrave(trouble) || below?.grave.length ? branch.grave : branch.mild).push(child);
  }
}

/**
 * Follows the list while it changes, as a copy made in one go would hold the event loop for long. A child that has
 * left has no links, so the walk goes on from the latest that is still there. Newcomers may be left to the next walk.
 */
function* childrenOf({ table: { children } }: Engine): Generator<Child> {
  const seen: Child[] = [];
  for (let left = children.size; left > 0; left--) {
    while (seen.length > 0 && !children.has(seen.at(-1)!)) seen.pop();
    const child = seen.length === 0 ? children.first : seen.at(-1)!.next;
    if (child === undefined) return;
    seen.push(child);
    yield child;
  }
}

// The one walk over all children. It makes nothing for a worker, and can be put down at any point.
import { now } from '../../../core/time/clock.js';
import type { Pausable } from '../../../core/time/pacing.js';
import { KeyedEngine } from '../../../dynamic/keyed/keyed-engine.js';
import type { Child } from '../../../supervisor/engine/child.js';
import { Engine } from '../../../supervisor/engine/engine.js';
import { isKeyedCluster, isShard } from '../../census/clusters.js';
import { ITEMS_IN_A_STEP } from '../../census/populators.js';
import { Readiness } from '../../census/readiness.js';
import type { AnyJobEngine } from '../../census/job-tally.js';
import type { View } from '../protocol.js';
import type { ErrorTexts } from '../texts.js';
import { Leaders } from './leaders.js';
import { hasJobs } from './queues.js';
import { isGrave, mailboxOf, type Troubles } from './trouble.js';
import { matches } from './view.js';

/** Most messages are handled sooner, and the list would only flicker. */
const SHORTEST_STALL_MS = 1000;
/** An error that the search finds has been redacted, which costs as much as a look at this many children. */
const COST_OF_A_FOUND_ERROR = 32;

/** A child, or a key that has none just now. */
export type Place = Pick<Child, 'parent' | 'id' | 'name'>;

/** What was found below one supervisor. A child that is in trouble, or has trouble below it, is not `calm`. */
export class Branch {
  // Those that match the search, lead to a match or are below one, in start order.
  readonly troubled: Child[] = [];
  readonly calm: Child[] = [];
  /** `troubled` again, split in two. */
  readonly grave: Child[] = [];
  readonly mild: Child[] = [];
  hasMatch = false;
  // At any depth, whatever the search.
  total = 0;
  inTrouble = 0;
  /** The messages for its keys that have no child. */
  unattended = 0;
}

export class Survey {
  readonly branches = new Map<Engine, Branch>();
  readonly withQueues: AnyJobEngine[] = [];
  readonly readiness: Readiness;
  readonly longestMailboxes = new Leaders<Place>(1);
  readonly longestStalls = new Leaders<Place>(SHORTEST_STALL_MS);
  readonly time = now();
  running = 0;
  matches = 0;
  readonly #root: Engine;
  readonly #view: View;
  readonly #troubles: Troubles;
  readonly #texts: ErrorTexts;
  #work = 0;

  constructor(root: Engine, view: View, troubles: Troubles, texts: ErrorTexts) {
    this.readiness = new Readiness(root);
    this.#root = root;
    this.#view = view;
    this.#troubles = troubles;
    this.#texts = texts;
  }

  walk(): Pausable<Branch> {
    return this.#visit(this.#root, matches(this.#view, this.#root.owner.id));
  }

  /** Below a supervisor that matches the search, all children are kept, so that it can be opened. */
  *#visit(engine: Engine, keepsAll: boolean, branch = new Branch()): Pausable<Branch> {
    this.branches.set(engine, branch);
    if (hasJobs(engine)) this.withQueues.push(engine);
    for (const child of childrenOf(engine)) {
      const life = child.liveLife;
      if (isShard(life)) {
        // Its keys are listed right below the KeyedCluster, or they would be lost among hundreds of shards.
        yield* this.#visit(life, keepsAll, branch);
      } else {
        const isMatch = this.#isMatch(child);
        const below = life instanceof Engine ? yield* this.#visit(life, keepsAll || isMatch) : undefined;
        if (child.state !== 'gone') this.#add(branch, child, below, isMatch, keepsAll);
      }
      if (++this.#work < ITEMS_IN_A_STEP) continue;
      this.#work = 0;
      yield;
    }
    if (engine instanceof KeyedEngine) yield* this.#visitKeys(engine, branch);
    if (engine instanceof KeyedEngine || isKeyedCluster(engine))
      this.#troubles.unattended.set(engine, branch.unattended);
    return branch;
  }

  /** Messages wait with no child while their key backs off, or its last life cleans up. */
  *#visitKeys(parent: KeyedEngine, branch: Branch): Pausable<void> {
    const { records, table } = parent;
    let left = records.size > table.children.size ? records.size : 0;
    for (const { id, size, pid } of records.values()) {
      if (left-- === 0) break;
      if (size > 0 && pid === undefined) {
        branch.unattended += size;
        this.longestMailboxes.offer({ parent, id, name: undefined }, size);
      }
      if (left % ITEMS_IN_A_STEP === 0) yield;
    }
  }

  #add(branch: Branch, child: Child, below: Branch | undefined, isMatch: boolean, keepsAll: boolean): void {
    const trouble = this.#troubles.of(child, this.time);
    branch.total += 1 + (below?.total ?? 0);
    branch.inTrouble += (trouble === undefined ? 0 : 1) + (below?.inTrouble ?? 0);
    if (child.status === 'running') this.running++;
    else this.readiness.check(child);
    const life = child.liveLife;
    if (life !== undefined && below === undefined) {
      this.longestMailboxes.offer(child, mailboxOf(life));
      this.longestStalls.offer(child, this.#troubles.stalls.look(life, this.time));
    }

    if (isMatch) this.matches++;
    if (isMatch || below?.hasMatch) branch.hasMatch = true;
    else if (!keepsAll) return;

    if (trouble === undefined && !below?.troubled.length) return void branch.calm.push(child);
    branch.troubled.push(child);
    (isGrave(trouble) || below?.grave.length ? branch.grave : branch.mild).push(child);
  }

  /** Only a search asks for the id, which a child may not have yet. */
  #isMatch(child: Child): boolean {
    const view = this.#view;
    if (view.search === '' || matches(view, child.name) || matches(view, child.id)) return true;
    const { lastExit } = child;
    if (lastExit === undefined || !('error' in lastExit)) return false;
    const isFound = this.#texts.mentions(lastExit.error, child.id, view.search);
    if (isFound) this.#work += COST_OF_A_FOUND_ERROR;
    return isFound;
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

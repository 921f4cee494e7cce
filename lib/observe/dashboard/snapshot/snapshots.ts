import { now } from '../../../core/time/clock.js';
import { paced } from '../../../core/time/pacing.js';
import { type BaseSupervisor, engineOf } from '../../../supervisor/base-supervisor.js';
import { History } from '../history/history.js';
import { Paths } from '../paths.js';
import type { ChildPanel, Paged, PoolCard, Snapshot, TimelineItem, View } from '../protocol.js';
import { type ErrorTexts, labelOf, shortName } from '../texts.js';
import { addMemory } from './memory.js';
import { PopulatorCards } from './populators.js';
import { queueOf } from './queues.js';
import { kindOf, Rows } from './rows.js';
import { Survey } from './survey.js';
import { matches, pageOf } from './view.js';

const TIMELINE_ITEMS = 60;
const POOLS_ON_A_PAGE = 6;
/** A page waits this many times as long as its snapshot took, so a large tree is asked for less often. */
const WAIT_FACTOR = 10;
const SHORTEST_WAIT_MS = 500;
const LONGEST_WAIT_MS = 3000;

/** Takes snapshots of one subtree, a slice at a time, so what is in one was not all read at the same moment. */
export class Snapshots {
  readonly #paths: Paths;
  readonly #texts: ErrorTexts;
  readonly #history: History;
  readonly #populators: PopulatorCards;

  constructor(supervisor: BaseSupervisor, texts: ErrorTexts) {
    this.#paths = new Paths(engineOf(supervisor));
    this.#texts = texts;
    this.#history = new History(this.#paths, texts);
    this.#populators = new PopulatorCards(this.#paths, texts);
  }

  async take(view: View): Promise<Snapshot> {
    const began = now();
    const survey = new Survey(view);
    const rows = new Rows(this.#paths, this.#texts, view);
    const { total, inTrouble } = await paced(survey.visit(this.#paths.root));
    const tree = await paced(rows.tree(survey));
    const { cards, failedEntries } = await paced(this.#populators.make(view));
    await this.#history.catchUp();
    const panel = view.selected === undefined ? undefined : this.#panel(view.selected, rows);
    await addMemory(rows.processes);

    const { rates } = this.#history;
    return {
      wait: Math.round(Math.min(Math.max(SHORTEST_WAIT_MS, (now() - began) * WAIT_FACTOR), LONGEST_WAIT_MS)),
      totals: {
        ...rates.totals,
        children: total,
        running: survey.running,
        troubled: inTrouble,
        failedEntries,
      },
      rates: rates.upTo(now()),
      tree,
      matches: view.search === '' ? undefined : survey.matches,
      panel,
      populators: cards,
      pools: poolCards(survey, view),
      timeline: this.#timeline(view),
    };
  }

  #timeline(view: View): TimelineItem[] {
    const items = this.#history.timeline.filter(({ label }) => matches(view, label)).slice(-TIMELINE_ITEMS);
    // A key is remembered for as long as it is in use, and these may be clicked.
    for (const { key } of items) if (key !== undefined) this.#paths.pathFor(key);
    return items.reverse();
  }

  #panel(key: string, rows: Rows): ChildPanel | undefined {
    const ids = this.#paths.pathFor(key);
    if (ids === undefined) return undefined;
    const { root } = this.#paths;
    const path = [root.owner.id, ...ids].map(shortName);
    if (ids.length === 0)
      return {
        path,
        row: rows.root(),
        exits: root.alive ? [] : [this.#history.describe(root.outcome!, root.owner.id)],
      };
    const child = this.#paths.childAt(ids);
    return { path, row: child && rows.child(child, ids), exits: this.#history.exitsOf(key, child) };
  }
}

function poolCards({ withQueues }: Survey, view: View): Paged<PoolCard> {
  // The longest queues first, but only where that decides what is in view: their order changes all the time.
  if (withQueues.length > POOLS_ON_A_PAGE) withQueues.sort((a, b) => queueOf(b)!.queued - queueOf(a)!.queued);
  const { items, paging } = pageOf(view, 'pools', POOLS_ON_A_PAGE, withQueues);
  return {
    items: items.map((pool) => ({ label: labelOf(pool.owner), kind: kindOf(pool)!, ...queueOf(pool)! })),
    paging,
  };
}

import { now, Timer } from '../../../core/time/clock.js';
import { paced } from '../../../core/time/pacing.js';
import { type BaseSupervisor, engineOf } from '../../../supervisor/base-supervisor.js';
import { Counters } from '../../census/counters.js';
import type { Readiness } from '../../census/readiness.js';
import { History } from '../history/history.js';
import { Paths } from '../paths.js';
import type {
  ChildPanel,
  Counts,
  Leader,
  Paged,
  PoolCard,
  Snapshot,
  TimelineItem,
  View,
} from '../protocol.js';
import { type ErrorTexts, labelOf, shortName, words } from '../texts.js';
import type { Leaders } from './leaders.js';
import { addMemory } from './memory.js';
import { PopulatorCards } from './populators.js';
import { kindOf, Rows } from './rows.js';
import { type Place, Survey } from './survey.js';
import { Troubles } from './trouble.js';
import { matches, pageOf } from './view.js';

const POOLS_ON_A_PAGE = 6;
const REASONS_SHOWN = 5;
/** A page waits this many times as long as its snapshot took, so a large tree is asked for less often. */
const WAIT_FACTOR = 10;
const SHORTEST_WAIT_MS = 500;
const LONGEST_WAIT_MS = 3000;
/** How often the tree is walked while no page is open. A large one is walked less often. */
const PATROL_MS = 5000;
const PATROL_MS_FOR_A_CHILD = 0.2;
const PLAIN_VIEW: View = { search: '', open: [], pages: [] };

/** Takes snapshots of one subtree, a slice at a time, so what is in one was not all read at the same moment. */
export class Snapshots {
  readonly #paths: Paths;
  readonly #texts: ErrorTexts;
  readonly #counters: Counters;
  readonly #history: History;
  readonly #troubles: Troubles;
  readonly #populators: PopulatorCards;
  #patrol: Timer | undefined;

  constructor(supervisor: BaseSupervisor, texts: ErrorTexts) {
    const root = engineOf(supervisor);
    this.#paths = new Paths(root);
    this.#texts = texts;
    this.#counters = Counters.of(root);
    this.#history = new History(this.#paths, texts);
    this.#troubles = new Troubles(this.#counters, this.#history.onsets, texts);
    this.#populators = new PopulatorCards(this.#paths, this.#troubles, texts);
    this.#planPatrol(0);
    root.onExit(() => this.#patrol?.cancel());
  }

  async take(view: View): Promise<Snapshot> {
    const began = now();
    const { survey, total, inTrouble } = await this.#survey(view);
    const rows = new Rows(this.#paths, this.#troubles, this.#texts, view);
    const tree = await paced(rows.tree(survey));
    const { cards, failedEntries, troubled } = await paced(this.#populators.make(view, survey));
    await this.#history.catchUp();
    const panel = view.selected === undefined ? undefined : this.#panel(view.selected, rows);
    await addMemory(rows.processes);

    return {
      wait: Math.round(Math.min(Math.max(SHORTEST_WAIT_MS, (now() - began) * WAIT_FACTOR), LONGEST_WAIT_MS)),
      time: Date.now(),
      unready: unreadyOf(survey.readiness),
      leaders: {
        mailbox: this.#leaders(survey.longestMailboxes),
        busyFor: this.#leaders(survey.longestStalls),
      },
      totals: {
        ...countsOf(this.#counters),
        children: total,
        running: survey.running,
        troubled: inTrouble + troubled + Number(tree.trouble !== undefined),
        failedEntries,
      },
      rates: this.#history.rates.upTo(now()),
      tree,
      matches: view.search === '' ? undefined : survey.matches,
      panel,
      populators: cards,
      pools: this.#poolCards(survey, view),
      timeline: this.#timeline(view),
    };
  }

  async #survey(view: View): Promise<{ survey: Survey; total: number; inTrouble: number }> {
    const { root } = this.#paths;
    const survey = new Survey(root, view, this.#troubles, this.#texts);
    const { total, inTrouble } = await paced(survey.walk());
    this.#troubles.ofLife(root, survey.time);
    this.#planPatrol(total);
    return { survey, total, inTrouble };
  }

  /** A stuck handler, and the last minute's jobs, are known only by comparing walks. The first snapshot needs some. */
  #planPatrol(children: number): void {
    const { root } = this.#paths;
    const patrol = (): void =>
      void this.#survey(PLAIN_VIEW).catch((error) =>
        root.report('could not be watched by the dashboard', error),
      );
    this.#patrol?.cancel();
    if (root.alive)
      this.#patrol = new Timer(Math.max(PATROL_MS, children * PATROL_MS_FOR_A_CHILD), patrol).unref();
  }

  #leaders({ list }: Leaders<Place>): Leader[] {
    return list.map(({ item, figure }) => ({
      key: this.#paths.keyOf([...this.#paths.pathOf(item.parent.owner)!, item.id]),
      label: labelOf(item),
      figure,
    }));
  }

  #poolCards({ withQueues, time }: Survey, view: View): Paged<PoolCard> {
    const cards = withQueues.map((pool) => ({
      pool,
      trouble: this.#troubles.describeLife(pool, time)?.text,
    }));
    // Trouble and long queues first, but only where that decides what is in view: their order changes all the time.
    if (cards.length > POOLS_ON_A_PAGE)
      cards.sort(
        (a, b) => Number(!a.trouble) - Number(!b.trouble) || b.pool.jobs.queued - a.pool.jobs.queued,
      );
    const { items, paging } = pageOf(view, 'pools', POOLS_ON_A_PAGE, cards);
    return {
      items: items.map(({ pool, trouble }) => ({
        key: this.#paths.keyOf(this.#paths.pathOf(pool.owner)!),
        label: labelOf(pool.owner),
        kind: kindOf(pool)!,
        trouble,
        ...this.#troubles.queues.look(pool, time),
      })),
      paging,
    };
  }

  #timeline(view: View): TimelineItem[] {
    const items = this.#history.timeline.latest(({ label, text, names }) =>
      [label, text, names].some((part) => matches(view, part)),
    );
    // A key is remembered for as long as it is in use, and these may be clicked.
    for (const { key } of items) if (key !== undefined) this.#paths.pathFor(key);
    return items;
  }

  #panel(key: string, rows: Rows): ChildPanel {
    const ids = this.#paths.pathFor(key);
    if (ids === undefined) return { key, path: [], exits: [] };
    const { root } = this.#paths;
    const path = [root.owner.id, ...ids].map(shortName);
    if (ids.length === 0)
      return {
        key,
        path,
        row: rows.root(),
        exits: root.alive ? [] : [this.#history.describe(root.outcome!, root.owner.id)],
      };
    const child = this.#paths.childAt(ids);
    return { key, path, row: child && rows.child(child, ids), exits: this.#history.exitsOf(key, child) };
  }
}

function countsOf({ rows, passes, failedPasses }: Counters): Counts {
  const sum = (what: 'crashes' | 'restarts'): number =>
    [...rows.values()].reduce((all, row) => all + row[what], 0);
  return { crashes: sum('crashes'), restarts: sum('restarts'), passes: passes + failedPasses };
}

function unreadyOf({ reasons, count }: Readiness): Snapshot['unready'] {
  return {
    reasons: reasons
      .slice(0, REASONS_SHOWN)
      .map(({ name, problem }) => words`${shortName(name)} ${shortName(problem)}`),
    count,
  };
}

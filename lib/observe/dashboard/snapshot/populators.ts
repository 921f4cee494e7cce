import type { Pausable } from '../../../core/time/pacing.js';
import type { LoopLife } from '../../../populator/loop/loop-life.js';
import type { EntryDetails, EntryState } from '../../../populator/loop/status.js';
import type { EntryRecord } from '../../../populator/rollout/record.js';
import type { Engine } from '../../../supervisor/engine/engine.js';
import { isCluster, isKeyedCluster } from '../../census/clusters.js';
import { EntryTally, isBelow, supervisorOf } from '../../census/populators.js';
import type { Paths } from '../paths.js';
import type { Paged, PopulatorCard, Problem, Rollout, Shown, View } from '../protocol.js';
import { type ErrorTexts, labelOf, shortName, words } from '../texts.js';
import { wallTime } from '../wall-clock.js';
import { HoldingsCache } from './holdings.js';
import { kindOf } from './rows.js';
import type { Survey } from './survey.js';
import type { Troubles } from './trouble.js';
import { matches, pageOf } from './view.js';

const CARDS_ON_A_PAGE = 6;
const PROBLEMS_ON_A_PAGE = 8;
const MOST_ROLLOUTS = 5;

/** What was found of one populator. The lists hold only the entries that match the search. */
class Found {
  readonly tally = new EntryTally();
  readonly failed: EntryRecord[] = [];
  readonly deferred: EntryRecord[] = [];
  readonly replacing: EntryRecord[] = [];
  /** The failed entries that no child in trouble stands for. */
  unseen = 0;
}

export interface Populators {
  readonly cards: Paged<PopulatorCard>;
  readonly failedEntries: number;
  /** The entries and populators in trouble that the walk over the children could not count. */
  readonly troubled: number;
}

/** Makes a card for each populator that is in the subtree, or fills a supervisor in it. */
export class PopulatorCards {
  readonly #paths: Paths;
  readonly #troubles: Troubles;
  readonly #texts: ErrorTexts;
  readonly #holdings: HoldingsCache;
  /** Two populators may have the same id, so their lists are paged by number. */
  readonly #numbers = new WeakMap<object, number>();
  #latestNumber = 0;

  constructor(paths: Paths, troubles: Troubles, texts: ErrorTexts) {
    this.#paths = paths;
    this.#troubles = troubles;
    this.#texts = texts;
    this.#holdings = new HoldingsCache(texts);
  }

  *make(view: View, { readiness, time }: Survey): Pausable<Populators> {
    const [first, calm]: [[LoopLife, Found][], [LoopLife, Found][]] = [[], []];
    let [failedEntries, troubled] = [0, 0];
    for (const loop of readiness.populators) {
      const found = new Found();
      yield* found.tally.add(loop, readiness, (record, state) =>
        this.#note(found, record, state, view, time),
      );
      const isTroubled = this.#troubles.ofLife(loop, time) !== undefined;
      failedEntries += found.tally.states.failed;
      troubled += found.unseen + Number(isTroubled && !isBelow(this.#paths.root, loop));
      (isTroubled || found.failed.length > 0 ? first : calm).push([loop, found]);
      yield;
    }
    const { items, paging } = pageOf(view, 'populators', CARDS_ON_A_PAGE, first, calm);
    const cards = { items: items.map(([loop, found]) => this.#card(loop, found, view)), paging };
    return { cards, failedEntries, troubled };
  }

  #note(found: Found, record: EntryRecord, state: EntryState, view: View, time: number): void {
    const { name, child } = record;
    if (state === 'replacing' && found.replacing.length < MOST_ROLLOUTS) found.replacing.push(record);
    if (state === 'failed' && !(child && this.#troubles.of(child, time))) found.unseen++;
    if (state !== 'failed' && state !== 'deferred') return;
    const error = record.failure?.error ?? record.wish?.fault ?? record.end?.error ?? child?.lastExit?.error;
    if (matches(view, name) || (error !== undefined && this.#texts.mentions(error, name, view.search)))
      found[state].push(record);
  }

  #card(loop: LoopLife, { tally, failed, deferred, replacing }: Found, view: View): PopulatorCard {
    const { owner, passFailure } = loop;
    const supervisor = supervisorOf(loop);
    if (!this.#numbers.has(owner)) this.#numbers.set(owner, ++this.#latestNumber);
    const key = `entries-${this.#numbers.get(owner)}`;
    const { items, paging } = pageOf(view, key, PROBLEMS_ON_A_PAGE, failed, deferred);
    const cluster = isCluster(loop) ? loop : undefined;
    const loss = cluster?.lastLoss;
    const shownAs = isKeyedCluster(owner.parent) ? owner.parent : loop;
    return {
      label: labelOf(shownAs.owner),
      kind: kindOf(shownAs)!,
      supervisor: supervisor && supervisor !== shownAs ? labelOf(supervisor.owner) : undefined,
      hasShards: shownAs !== loop,
      isStationary: loop.settings.stationary ?? false,
      // A host with no lease has no entries, yet it should be running those that it had.
      wanted: loss && !cluster.hasLease ? loss.names : tally.wanted,
      running: tally.up,
      finished: tally.states.finished,
      listed: loop.listed,
      passError: passFailure && this.#texts.message(passFailure.error, undefined),
      passErrorSince: wallTime(passFailure?.since),
      leaseLoss: loss && {
        lasts: !cluster.hasLease,
        time: wallTime(loss.time),
        reason: this.#texts.message(loss.error, undefined),
      },
      rollouts: replacing.flatMap(({ name }): Rollout | [] => {
        const progress = loop.describe(name)?.progress;
        return progress ? { name: shortName(name), ...progress } : [];
      }),
      problems: { items: items.flatMap((record) => this.#problem(loop, supervisor, record) ?? []), paging },
      holdings: cluster && this.#holdings.of(cluster),
    };
  }

  #problem(loop: LoopLife, supervisor: Engine | undefined, record: EntryRecord): Problem | undefined {
    const { name, lastChild, failure, isUp } = record;
    const details = loop.describe(name);
    // It may have moved on while the others were counted.
    if (details?.state !== 'failed' && details?.state !== 'deferred') return undefined;
    // An entry whose first start has failed has no child, yet its exits are known.
    const above = supervisor && this.#paths.pathOf(supervisor.owner);
    const path = lastChild ? this.#paths.pathOf(lastChild) : above && [...above, name];
    return {
      key: path && this.#paths.keyOf(path),
      name: shortName(name),
      state: details.state,
      reason: details.error ? this.#texts.message(details.error, name) : reasonToWait(details, record),
      since: wallTime(failure?.since ?? (isUp ? undefined : this.#troubles.onsets.of(lastChild))),
      retryIn: details.retryIn,
    };
  }
}

function reasonToWait({ waitingFor }: EntryDetails, { wait }: EntryRecord): Shown {
  if (waitingFor === undefined)
    return wait?.reason === 'pause'
      ? words`It waits, as the populator is stationary.`
      : words`It waits for its turn.`;
  const other = shortName(waitingFor.name);
  const reasons: Partial<Record<string, Shown>> = {
    group: words`It waits, as ${other} of its group has failed.`,
    maxUnavailable: words`It waits until ${other} is up again (maxUnavailable).`,
    resource: words`It waits for a resource that ${other} holds.`,
  };
  return reasons[waitingFor.kind] ?? words`It waits for ${other}.`;
}

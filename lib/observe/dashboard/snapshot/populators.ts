import type { Pausable } from '../../../core/time/pacing.js';
import type { LoopLife } from '../../../populator/loop/loop-life.js';
import { runningLoops } from '../../../populator/loop/running-loops.js';
import { type EntryDetails, stateOf } from '../../../populator/loop/status.js';
import { findSupervisor } from '../../../populator/reconcile/pool-view.js';
import type { EntryRecord } from '../../../populator/rollout/record.js';
import type { Engine } from '../../../supervisor/engine/engine.js';
import type { Paths } from '../paths.js';
import type { Paged, PopulatorCard, Problem, Rollout, View } from '../protocol.js';
import { type ErrorTexts, labelOf, shortName } from '../texts.js';
import { HoldingsCache, isCluster } from './holdings.js';
import { kindOf } from './rows.js';
import { ITEMS_IN_A_STEP } from './survey.js';
import { matches, pageOf } from './view.js';

const CARDS_ON_A_PAGE = 6;
const PROBLEMS_ON_A_PAGE = 8;
const MOST_ROLLOUTS = 5;

/** How the entries of one populator stand. The lists hold only those that match the search. */
class Tally {
  wanted = 0;
  running = 0;
  finished = 0;
  failures = 0;
  readonly failed: EntryRecord[] = [];
  readonly deferred: EntryRecord[] = [];
  readonly replacing: EntryRecord[] = [];
}

interface Found {
  readonly loop: LoopLife;
  readonly supervisor: Engine | undefined;
  readonly tally: Tally;
}

/** Makes a card for each populator that is in the subtree, or fills a supervisor in it. */
export class PopulatorCards {
  readonly #paths: Paths;
  readonly #texts: ErrorTexts;
  readonly #holdings: HoldingsCache;
  /** Two populators may have the same id, so their lists are paged by number. */
  readonly #numbers = new WeakMap<object, number>();
  #latestNumber = 0;

  constructor(paths: Paths, texts: ErrorTexts) {
    this.#paths = paths;
    this.#texts = texts;
    this.#holdings = new HoldingsCache(texts);
  }

  *make(view: View): Pausable<{ cards: Paged<PopulatorCard>; failedEntries: number }> {
    const [troubled, calm]: [Found[], Found[]] = [[], []];
    let failedEntries = 0;
    for (const loop of runningLoops()) {
      const supervisor = supervisorOf(loop);
      if (!this.#paths.holds(loop) && !this.#paths.holds(supervisor)) continue;
      const tally = yield* tallyOf(loop, view);
      failedEntries += tally.failures;
      const isTroubled = loop.passFailure !== undefined || tally.failed.length > 0;
      (isTroubled ? troubled : calm).push({ loop, supervisor, tally });
      yield;
    }
    const { items, paging } = pageOf(view, 'populators', CARDS_ON_A_PAGE, troubled, calm);
    return { cards: { items: items.map((found) => this.#card(found, view)), paging }, failedEntries };
  }

  #card({ loop, supervisor, tally }: Found, view: View): PopulatorCard {
    const { owner, passFailure } = loop;
    if (!this.#numbers.has(owner)) this.#numbers.set(owner, ++this.#latestNumber);
    const key = `entries-${this.#numbers.get(owner)}`;
    const { items, paging } = pageOf(view, key, PROBLEMS_ON_A_PAGE, tally.failed, tally.deferred);
    return {
      label: labelOf(owner),
      kind: kindOf(loop)!,
      supervisor: supervisor && labelOf(supervisor.owner),
      isStationary: loop.settings.stationary ?? false,
      wanted: tally.wanted,
      running: tally.running,
      finished: tally.finished,
      passError: passFailure && this.#texts.message(passFailure.error, undefined),
      rollouts: tally.replacing.flatMap(({ name }): Rollout | [] => {
        const progress = loop.describe(name)?.progress;
        return progress ? { name: shortName(name), ...progress } : [];
      }),
      problems: { items: items.flatMap((record) => this.#problem(loop, supervisor, record) ?? []), paging },
      holdings: isCluster(loop) ? this.#holdings.of(loop) : undefined,
    };
  }

  #problem(loop: LoopLife, supervisor: Engine | undefined, record: EntryRecord): Problem | undefined {
    const { name, lastChild } = record;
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
      retryIn: details.retryIn,
    };
  }
}

function supervisorOf({ settings, scope }: LoopLife): Engine | undefined {
  try {
    return findSupervisor(settings.supervisor, scope.names);
  } catch {
    // Its passes fail of the same, and the card says so.
    return undefined;
  }
}

function* tallyOf(loop: LoopLife, view: View): Pausable<Tally> {
  const tally = new Tally();
  for (const [name, record] of loop.entries()) {
    const state = stateOf(record);
    if (record?.isUp) tally.running++;
    if (state === 'finished') tally.finished++;
    if (state === 'failed') tally.failures++;
    if (state === 'replacing' && tally.replacing.length < MOST_ROLLOUTS) tally.replacing.push(record!);
    if ((state === 'failed' || state === 'deferred') && matches(view, name)) tally[state].push(record!);
    if (++tally.wanted % ITEMS_IN_A_STEP === 0) yield;
  }
  return tally;
}

function reasonToWait({ waitingFor }: EntryDetails, { wait }: EntryRecord): string {
  if (waitingFor === undefined)
    return wait?.reason === 'pause' ? 'It waits, as the populator is stationary.' : 'It waits for its turn.';
  const other = shortName(waitingFor.name);
  const reasons: Partial<Record<string, string>> = {
    group: `It waits, as ${other} of its group has failed.`,
    maxUnavailable: `It waits until ${other} is up again (maxUnavailable).`,
    resource: `It waits for a resource that ${other} holds.`,
  };
  return reasons[waitingFor.kind] ?? `It waits for ${other}.`;
}

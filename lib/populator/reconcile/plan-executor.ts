import { toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { forEachLimited } from '../../core/time/pacing.js';
import type { Child } from '../../supervisor/engine/child.js';
import {
  restartChild,
  setController,
  startDefinition,
  stopChild,
} from '../../supervisor/engine/operations.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { type ChildDefinition, replaceChild } from '../../supervisor/engine/replace.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { messageOf, show } from '../../text/describe.js';
import type { AnySettings } from '../populator-settings.js';
import type { Desired } from './desired.js';
import { type Changes, notAsync, versionOf } from './plan.js';
import { nameOf, type Origin, originOf, type PoolView } from './pool-view.js';
import { matches, snapshot } from './version.js';

/** Each try of a refused version takes a working child down, so tries soon become rare. */
const RETRY = { min: 1000, max: 300_000, factor: 2, jitter: 0 };
/** A version that takes long to fail must not keep the old one down for most of the time. */
const UP_PER_DOWN = 10;

/** Carries out the changes of one pass. An entry that fails is noted, and the others go on. */
export class PlanExecutor {
  readonly #pool: PoolView;
  readonly #desired: Desired;
  readonly #settings: AnySettings;
  readonly #signal: AbortSignal | undefined;
  readonly #failed: PopulateReport['failed'] = [];

  constructor(pool: PoolView, desired: Desired, settings: AnySettings, signal: AbortSignal | undefined) {
    this.#pool = pool;
    this.#desired = desired;
    this.#settings = settings;
    this.#signal = signal;
  }

  async run({ adopt, stop, replace, restart, start, unchanged }: Changes): Promise<PopulateReport> {
    const { concurrency = 64, maxUnavailable = 1, maxStartWait } = this.#settings;
    await this.#each(adopt, concurrency, (child) => this.#adopt(child));
    const stopped = await this.#each(stop, concurrency, (child) => this.#stop(child));
    const replaced = await this.#each(replace, Math.min(concurrency, maxUnavailable), (child) =>
      this.#replace(child),
    );
    const restarted = await this.#each(restart, concurrency, (child) => this.#restart(child));
    const started = await this.#each(start, concurrency, (name) => this.#start(name, maxStartWait));
    return {
      stationary: false,
      started,
      stopped: stopped.reverse(),
      replaced,
      restarted,
      unchanged,
      failed: this.#failed,
    };
  }

  /** Resolves to the names, in order, for which `act` did something: it gave neither an error nor a falsy value. */
  async #each<T extends Child | string>(
    items: T[],
    limit: number,
    act: (item: T) => unknown,
  ): Promise<string[]> {
    const { supervisor } = this.#pool;
    const done: (string | undefined)[] = [];
    const goOn = (): boolean => supervisor.isOpen && !this.#signal?.aborted;
    await forEachLimited(items, limit, goOn, async (item) => {
      const name = typeof item === 'string' ? item : nameOf(item);
      const position = done.push(undefined) - 1;
      try {
        if (await act(item)) done[position] = name;
      } catch (error) {
        this.#failed.push({ name, error: asFailure(name, error) });
      }
    });
    this.#signal?.throwIfAborted();
    if (!supervisor.isOpen) throw supervisor.notAlive();
    return done.filter((name) => name !== undefined);
  }

  #originFor(name: string, isRouted: boolean): Origin {
    return { version: snapshot(versionOf(this.#desired.get(name), this.#settings)), isRouted };
  }

  #definitionOf(name: string): ChildDefinition {
    const { childSpec, opts, register = true } = this.#settings;
    const origin = { ...this.#originFor(name, true), mayStart: this.#settings.guardOf?.(name) };
    const spec = toSpec('childSpec', notAsync('childSpec', childSpec(this.#desired.get(name), opts)));
    return { spec, ownArgs: spec.args, name: register ? name : undefined, controller: origin };
  }

  #adopt(child: Child): void {
    const { isRouted = false, mayStart } = originOf(child) ?? {};
    setController(child, { ...this.#originFor(nameOf(child), isRouted), mayStart });
  }

  #start(name: string, maxWait?: number): Promise<unknown> {
    return this.#place(name, this.#definitionOf(name), maxWait);
  }

  #place(name: string, definition: ChildDefinition, maxWait?: number): Promise<unknown> {
    return this.#pool.at<unknown>(name, (holder) => startDefinition(holder, name, definition, maxWait));
  }

  async #stop(child: Child): Promise<true> {
    const holder = child.parent;
    // A holder that is stopping takes the child down by itself, in its order.
    await holder.inTurn<unknown>(() => (holder.isOpen ? stopChild(child, 'dismissing') : child.life?.exited));
    return true;
  }

  async #restart(child: Child): Promise<unknown> {
    if (child.state === 'terminating') await child.life?.exited;
    if (child.state === 'gone') return this.#start(nameOf(child));
    // A group restart may have brought it back since the plan was made.
    return child.parent.inTurn(() => child.state === 'stopped' && restartChild(child.parent, child.id));
  }

  async #replace(child: Child): Promise<unknown> {
    const name = nameOf(child);
    // It has ended and was forgotten since the plan was made.
    if (child.state === 'gone') return this.#start(name);

    const origin = originOf(child)!;
    const version = versionOf(this.#desired.get(name), this.#settings);
    const refused = origin.refused && matches(origin.refused.version, version) ? origin.refused : undefined;
    if (refused !== undefined && now() < refused.retryAt) throw refused.error;

    const tried = snapshot(version);
    const began = now();
    try {
      const next = this.#definitionOf(name);
      if (this.#pool.isMisplaced(child)) await this.#move(child, next);
      else await child.parent.inTurn(() => replaceChild(child, next, this.#settings.minUptime ?? 0));
      return true;
    } catch (error) {
      const attempts = (refused?.attempts ?? 0) + 1;
      const retryAt = now() + Math.max(backoffDelay(RETRY, attempts, 0), (now() - began) * UP_PER_DOWN);
      origin.refused = {
        version: tried,
        error: asFailure(name, error),
        attempts,
        retryAt,
      };
      throw origin.refused.error;
    }
  }

  async #move(child: Child, next: ChildDefinition): Promise<void> {
    const name = nameOf(child);
    await this.#stop(child);
    try {
      await this.#place(name, next);
    } catch (error) {
      // The failure to report is that of the move. If this fails too, the next pass finds the child missing.
      await child.parent.inTurn(() => startDefinition(child.parent, name, child)).catch(doNothing);
      throw error;
    }
  }
}

function asFailure(id: string, error: unknown): PopulatorError {
  if (error instanceof PopulatorError) return error;
  const message = `${show(id)} failed to start: ${messageOf(error)}`;
  return new PopulatorError('START_FAILED', message, { id, cause: error });
}

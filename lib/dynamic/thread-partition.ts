import { isDeepStrictEqual } from 'node:util';
import { Isolate } from '../isolation/channel/host-channel.js';
import { KILL_MS } from '../isolation/isolated-life.js';
import { threadKind } from '../isolation/module/module-spec.js';
import type { Setup } from '../isolation/isolation-options.js';
import { atMost } from '../isolation/stall-tolerant-timer.js';
import type { ModuleSource } from '../isolation/module/remote-life.js';
import { ThreadVessel } from '../isolation/module/thread-handle.js';
import { hasCode, PopulatorError } from '../core/errors.js';
import { crashed, type Exit, KILLED, SHUTDOWN } from '../core/child/exit.js';
import type { Life, Owner } from '../core/child/life.js';
import { invalid } from '../core/validation/rules.js';
import { type Kind, makeSpec, NO_ARGS, type Spec, type Terms } from '../core/child/spec.js';
import type { Child } from '../supervisor/engine/child.js';
import { Engine } from '../supervisor/engine/engine.js';
import { DynamicSupervisor } from './dynamic-supervisor.js';
import type { DynamicSettings } from './dynamic-options.js';
import { ThreadLife } from './thread-life.js';

/** A partition is restarted without limit, so a thread that cannot start would otherwise spin. */
const BACKOFF = { min: 10, max: 5000, resetAfter: 1000 };

/** What an option of the thread is where the template leaves it out. */
const DEFAULTS: Setup = { stdio: 'inherit', env: {}, resourceLimits: {}, heartbeat: Infinity };

const kind: Kind<DynamicSettings> = {
  type: 'supervisor',
  create: (owner, settings) => new ThreadPartition(owner, settings),
};

const sourceOf = (spec: Terms): ModuleSource => spec.source as ModuleSource;

/** The spec of each partition under `threads: true`. */
export function threadPartitionSpec(where: string, settings: DynamicSettings): Spec {
  if (settings.template !== undefined) checkIsThread(where, 'the template', settings.template);
  return makeSpec(where, kind, settings, NO_ARGS, { backoff: BACKOFF, startTimeout: 30_000 });
}

/**
 * A partition whose children all run in one thread, and which ends when that does. The supervising stays in
 * the host, so that queries are synchronous and names, events and populators work as for any other child.
 */
class ThreadPartition extends Engine {
  readonly #setup: Setup;
  #isolate: Isolate | undefined;
  #isFinishing = false;

  constructor(owner: Owner, settings: DynamicSettings) {
    super(owner, settings, DynamicSupervisor);
    this.#setup = settings.template === undefined ? {} : sourceOf(settings.template).setup;
  }

  override checkSpec(where: string, spec: Terms): void {
    super.checkSpec(where, spec);
    checkIsThread(where, 'each child', spec);
    const { setup } = sourceOf(spec);
    if (setup === this.#setup) return;
    for (const key of Object.keys(setup) as (keyof Setup)[]) {
      if (key !== 'export' && !isDeepStrictEqual(setup[key], this.#setup[key] ?? DEFAULTS[key])) {
        throw invalid(where, `with threads: true, ${key} holds for a whole thread. Set it on the template.`);
      }
    }
  }

  protected override createLife(child: Child): Life {
    return new ThreadLife(child, sourceOf(child.spec), this.#isolate!);
  }

  protected override onStart(): void {
    try {
      this.#isolate = new Isolate(this, ThreadVessel, this.#setup, true);
    } catch (error) {
      return this.kill(crashed(error));
    }
    void this.#isolate.online.then(() => this.isOpen && super.onStart());
    void this.#isolate.vessel.ended.then((exit) => this.#onThreadEnd(exit));
  }

  protected override onKill(): void {
    this.#evict(this.outcome?.reason === 'crashed' ? this.outcome : KILLED);
    super.onKill();
  }

  /** The last child is gone, but the partition is not over before its thread is. */
  protected override finish(abandoned?: readonly string[]): void {
    if (this.#isolate === undefined) return super.finish(abandoned);
    if (this.#isFinishing) return;
    this.#isFinishing = true;
    this.#isolate.stopHeartbeat();
    this.#isolate.vessel.kill();
    void atMost(KILL_MS, this.#isolate.vessel.gone).then(() => super.finish(abandoned));
  }

  #onThreadEnd(exit: Exit): void {
    if (!this.isOpen) return this.#evict(SHUTDOWN);
    const error = new PopulatorError('EXITED', 'The thread exited with code 0.');
    this.kill(exit.reason === 'crashed' ? exit : crashed(error));
  }

  /** Ends the lives that were in the thread, without waiting to hear from it. */
  #evict(exit: Exit): void {
    const lives = [...(this.#isolate?.lives.values() ?? [])];
    this.#isolate?.lives.clear();
    // As with a thread of its own, `process.exit` does not change how a child that was stopping ends.
    const hasExited = hasCode(exit.error, 'EXITED');
    for (const life of lives) life.kill(hasExited ? (life.outcome ?? exit) : exit);
  }
}

function checkIsThread(where: string, what: string, spec: Terms): void {
  if (spec.kind !== threadKind)
    throw invalid(where, `with threads: true, ${what} must be a thread(...) spec.`);
}

import { isDeepStrictEqual } from 'node:util';
import { crashed, type Exit, KILLED, SHUTDOWN } from '../core/child/exit.js';
import type { Life, Owner } from '../core/child/life.js';
import { type Kind, makeSpec, NO_ARGS, type SharedSpec, type Spec } from '../core/child/spec.js';
import { hasCode, PopulatorError } from '../core/errors.js';
import { invalid } from '../core/validation/rules.js';
import { HostChannel } from '../isolation/channel/host-channel.js';
import { KILL_MS } from '../isolation/isolated-life.js';
import type { Setup } from '../isolation/isolation-options.js';
import { threadKind } from '../isolation/module/module-spec.js';
import type { ModuleSource } from '../isolation/module/remote-life.js';
import { ThreadHandle } from '../isolation/module/thread-handle.js';
import { atMost } from '../isolation/stall-tolerant-timer.js';
import type { Child } from '../supervisor/engine/child.js';
import { Engine } from '../supervisor/engine/engine.js';
import type { DynamicSettings } from './dynamic-options.js';
import { DynamicSupervisor } from './dynamic-supervisor.js';
import { ThreadLife } from './thread-life.js';

/** A partition is restarted without limit, so a thread that cannot start would otherwise spin. */
const BACKOFF = { min: 10, max: 5000, resetAfter: 1000 };

const ANSWER_MS = 1000;
const NATIVE_WORK_MS = 4000;

/** What an option of the thread is where the template leaves it out. */
const DEFAULTS: Setup = { stdio: 'inherit', env: {}, resourceLimits: {}, heartbeat: Infinity };

const kind: Kind<DynamicSettings> = {
  type: 'supervisor',
  create: (owner, settings) => new ThreadPartition(owner, settings),
};

const sourceOf = (spec: SharedSpec): ModuleSource => spec.source as ModuleSource;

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
  #channel: HostChannel | undefined;
  #isFinishing = false;
  #wasKilled = false;

  constructor(owner: Owner, settings: DynamicSettings) {
    super(owner, settings, DynamicSupervisor);
    this.#setup = settings.template === undefined ? {} : sourceOf(settings.template).setup;
  }

  override checkSpec(where: string, spec: SharedSpec): void {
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
    return new ThreadLife(child, sourceOf(child.spec), this.#channel!);
  }

  protected override onStart(): void {
    try {
      this.#channel = new HostChannel(this, ThreadHandle, this.#setup, true);
      this.#channel.handle.spawn();
    } catch (error) {
      return this.kill(crashed(error));
    }
    void this.#channel.online.then(() => this.isOpen && super.onStart());
    void this.#channel.handle.ended.then((exit) => this.#onThreadEnd(exit));
  }

  protected override onKill(): void {
    this.#wasKilled = true;
    if (this.#isFinishing) this.#channel!.handle.kill();
    this.#evict(this.outcome?.reason === 'crashed' ? this.outcome : KILLED);
    super.onKill();
  }

  /** The last child is gone, but the partition is not over before its thread is. */
  protected override finish(abandoned?: readonly string[]): void {
    if (this.#channel === undefined) return super.finish(abandoned);
    if (this.#isFinishing) return;
    this.#isFinishing = true;
    void this.#endThread(this.#channel).then(() => super.finish(abandoned));
  }

  async #endThread(channel: HostChannel): Promise<void> {
    const { handle, heard } = channel;
    channel.stopHeartbeat();
    if (!this.#wasKilled) {
      // A thread that ends itself lets native work finish first. A thread that does not answer is blocked.
      channel.ping();
      channel.post(['close']);
      await atMost(ANSWER_MS, handle.gone);
      if (channel.heard !== heard) await atMost(NATIVE_WORK_MS, handle.gone);
    }
    handle.kill();
    await atMost(KILL_MS, handle.gone);
  }

  #onThreadEnd(exit: Exit): void {
    if (!this.isOpen) return this.#evict(SHUTDOWN);
    const error = new PopulatorError('EXITED', 'The thread exited with code 0.');
    this.kill(exit.reason === 'crashed' ? exit : crashed(error));
  }

  /** Ends the lives that were in the thread, without waiting to hear from it. */
  #evict(exit: Exit): void {
    const lives = [...(this.#channel?.lives.values() ?? [])];
    this.#channel?.lives.clear();
    // As with a thread of its own, `process.exit` does not change how a child that was stopping ends.
    const hasExited = hasCode(exit.error, 'EXITED');
    for (const life of lives) life.kill(hasExited ? (life.outcome ?? exit) : exit);
  }
}

function checkIsThread(where: string, what: string, spec: SharedSpec): void {
  if (spec.kind !== threadKind)
    throw invalid(where, `with threads: true, ${what} must be a thread(...) spec.`);
}

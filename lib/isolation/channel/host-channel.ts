import { now } from '../../core/time/clock.js';
import { PopulatorError } from '../../core/errors.js';
import { crashed } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { Deferred, soon } from '../../core/promises.js';
import { BEATS, Heartbeat, type Patient } from './heartbeat.js';
import type { Setup } from '../isolation-options.js';
import { copyPlain, NOT_PLAIN, pack, unpack } from './serialize.js';
import type { Notice, Order, Start } from './protocol.js';
import type { RemoteLife } from '../module/remote-life.js';
import { exitFrom, type NodeVessel, type NodeVesselClass } from '../handle.js';

/** Large enough to spread the cost of a post, and small enough that both sides work at the same time. */
const BATCH = 128;

type Head = [type: 'start', key: number, start: Start] | [type: 'send' | 'call', key: number, serial: number];

/** The host's end of a thread or fork: it batches the orders, and takes each notice to the life it is about. */
export class Isolate implements Patient {
  readonly vessel: NodeVessel;
  readonly lives = new Map<number, RemoteLife>();
  /** How many notices have come. While it grows, the guest is not blocked. */
  heard = 0;
  /** The life that the thread or process stands and falls with: the one child, or a partition. */
  readonly #holder: Life;
  readonly #limit: number;
  readonly #online = new Deferred<void>();
  #heartbeat: Heartbeat | undefined;
  #batch: Order[] = [];
  #lastKey = 0;
  #modulesLoading = 0;
  #isFlooding = false;

  constructor(holder: Life, Vessel: NodeVesselClass, setup: Setup, isShared: boolean) {
    this.#holder = holder;
    this.#limit = setup.heartbeat ?? Infinity;
    this.vessel = new Vessel(holder, setup, isShared, (notice) => this.#onNotice(notice));
    void this.vessel.ended.then(() => this.stopHeartbeat());
  }

  /** Resolves once the guest takes orders. Earlier ones wait for it. */
  get online(): Promise<void> {
    return this.#online.promise;
  }

  /** Loading a module blocks the event loop, but is a matter for `startTimeout`. So does waiting to write. */
  get isExcused(): boolean {
    const isLoading = this.#modulesLoading > 0 && [...this.lives.values()].some((life) => life.isUndecided);
    // A loop that prints for ever is always waiting, so a flood is excused only by a reader that has stalled.
    const leastWait = this.#isFlooding ? this.#limit / BEATS : 0;
    return isLoading || now() - this.vessel.heldUpSince >= leastWait;
  }

  /** Returns the key of the life. */
  admit(life: RemoteLife): number {
    this.lives.set(++this.#lastKey, life);
    return this.#lastKey;
  }

  order(order: Order): void {
    const size = this.#batch.push(order);
    if (size === 1) soon(this.flush);
    else if (size >= BATCH) this.flush();
  }

  /** Sends a user's value as it is now. Throws if it cannot be cloned, which fails no other order. */
  orderWith(head: Head, value: unknown): void {
    const copy = copyPlain(value);
    if (copy !== NOT_PLAIN) return this.order([head[0], head[1], head[2], copy] as Order);
    const order = [...head, ...pack(value)] as Order;
    this.flush();
    this.vessel.post([order], false);
  }

  readonly flush = (): void => {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.vessel.post(batch, true);
  };

  ping(): void {
    this.order(['ping']);
  }

  onBlocked(): void {
    const message = `Its event loop was blocked for longer than its heartbeat of ${this.#limit} ms.`;
    const error = new PopulatorError('UNHEALTHY', message, { id: this.#holder.owner.id });
    this.#holder.kill({ reason: 'killed', error });
  }

  stopHeartbeat(): void {
    this.#heartbeat?.cancel();
  }

  #onNotice(notice: Notice): void {
    this.heard++;
    switch (notice[0]) {
      case 'online':
        this.#heartbeat = new Heartbeat(this.#limit, this);
        return this.#online.resolve();
      case 'pong':
        return;
      case 'loading':
        this.#modulesLoading = notice[1];
        return;
      case 'flooding':
        this.#isFlooding = notice[1];
        return;
      case 'signal':
        if (this.#holder.isOpen) this.#holder.end(exitFrom('process', null, notice[1]));
        return;
      case 'uncaught':
        return this.#onUncaught(unpack(notice[1], notice[2]));
      case 'report':
        return (this.lives.get(notice[1]) ?? this.#holder).report(notice[2], unpack(notice[3], notice[4]));
      default:
        this.lives.get(notice[1])?.onNotice(notice);
    }
  }

  #onUncaught(error: unknown): void {
    if (this.#holder.isOpen) this.#holder.kill(crashed(error));
    else this.#holder.report('failed while it stopped', error);
  }
}

import { crashed } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { Deferred, soon } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { ECHO_MS } from '../../supervisor/signals.js';
import { exitFrom, type GuestHandle, type GuestHandleClass } from '../handle.js';
import type { Setup } from '../isolation-options.js';
import type { RemoteLife } from '../module/remote-life.js';
import { copyPlain, NOT_PLAIN } from '../serialization/copy-plain.js';
import { deserialize, notCloneable, serialize } from '../serialization/serialize.js';
import { StallTolerantTimer } from '../stall-tolerant-timer.js';
import { BEATS, Heartbeat, type Monitored } from './heartbeat.js';
import type { GuestMessage, Head, HostMessage } from './protocol.js';

type Announcement = Extract<GuestMessage, ['announce', ...unknown[]]>;

/** Large enough to spread the cost of a post, and small enough that both sides work at the same time. */
const BATCH = 128;

/** Whether this life, or a supervisor above it, is stopping. */
const isInStop = (life: Life | undefined): boolean =>
  life !== undefined && (!life.isOpen || isInStop(life.owner.parent));

/** The host's end of a thread or fork: it batches what it sends, and takes each message to the life it is about. */
export class HostChannel implements Monitored {
  readonly handle: GuestHandle;
  readonly lives = new Map<number, RemoteLife>();
  /** How many messages have come. While it grows, the guest is not blocked. */
  heard = 0;
  /** The life that the thread or process stands and falls with: the one child, or a partition. */
  readonly #holder: Life;
  readonly #limit: number;
  readonly #online = new Deferred<void>();
  #heartbeat: Heartbeat | undefined;
  #batch: HostMessage[] = [];
  #lastKey = 0;
  #modulesLoading = 0;
  #isFlooding = false;
  /** What the next message is, if the guest has said so. */
  #announced: Announcement | undefined;

  constructor(holder: Life, Handle: GuestHandleClass, setup: Setup, isShared: boolean) {
    this.#holder = holder;
    this.#limit = setup.heartbeat ?? Infinity;
    this.handle = new Handle(holder, setup, isShared, (message) => this.#onMessage(message));
    void this.handle.ended.then(() => this.stopHeartbeat());
    // Node may put them back as it boots, from an `--env-file` or a preload.
    const unset = Object.keys(setup.env ?? {}).filter((name) => setup.env![name] === undefined);
    if (unset.length > 0) this.post(['unset', unset]);
  }

  /** Resolves once the guest takes messages. Earlier ones wait for it. */
  get online(): Promise<void> {
    return this.#online.promise;
  }

  /** Loading a module blocks the event loop, but is a matter for `startTimeout`. So does waiting to write. */
  get isExcused(): boolean {
    const isLoading = this.#modulesLoading > 0 && [...this.lives.values()].some((life) => life.isUndecided);
    // A loop that prints for ever is always waiting, so a flood is excused only by a reader that has stalled.
    const leastWait = this.#isFlooding ? this.#limit / BEATS : 0;
    return isLoading || now() - this.handle.heldUpSince >= leastWait;
  }

  /** Returns the key of the life. */
  admit(life: RemoteLife): number {
    this.lives.set(++this.#lastKey, life);
    return this.#lastKey;
  }

  post(message: HostMessage): void {
    const size = this.#batch.push(message);
    if (size === 1) soon(this.flush);
    else if (size >= BATCH) this.flush();
  }

  /** Sends a user's value as it is now. Throws if it cannot be cloned, which fails no other message. */
  postWith(head: Head, value: unknown, transfer?: TransferList): void {
    const moved = transfer?.length && this.handle.sharesMemory ? new Set(transfer) : undefined;
    const copy = moved === undefined ? copyPlain(value) : NOT_PLAIN;
    if (copy !== NOT_PLAIN) return this.post([head[0], head[1], head[2], copy] as HostMessage);
    const serialized = serialize(value, this.handle.clone, moved);
    if (serialized[1]?.mayBeDeep) this.post(['announce', head]);
    this.flush();
    this.handle.post([[...head, ...serialized] as HostMessage], false, moved);
  }

  readonly flush = (): void => {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.handle.post(batch, true);
  };

  ping(): void {
    this.post(['ping']);
  }

  onBlocked(): void {
    const message = `Its event loop was blocked for longer than its heartbeat of ${this.#limit} ms.`;
    const error = new PopulatorError('UNHEALTHY', message, { id: this.#holder.owner.id });
    this.#holder.kill({ reason: 'killed', error });
  }

  stopHeartbeat(): void {
    this.#heartbeat?.cancel();
  }

  #onMessage(message: GuestMessage): void {
    this.heard++;
    const announced = this.#announced;
    this.#announced = undefined;
    switch (message[0]) {
      case 'announce':
        this.#announced = message;
        return;
      case 'unreadable':
        return announced === undefined
          ? this.#holder.kill(crashed(message[1]))
          : this.#onUnreadable(announced, message[1]);
      case 'online':
        this.#heartbeat = new Heartbeat(this.#limit, this);
        return this.#online.resolve();
      case 'pong':
        return;
      case 'loading':
        this.#modulesLoading = message[1];
        return;
      case 'flooding':
        this.#isFlooding = message[1];
        return;
      case 'signal':
        return this.#onSignal(message[1]);
      case 'uncaught':
        return this.#onUncaught(deserialize(message[1], message[2]));
      case 'report':
        return (this.lives.get(message[1]) ?? this.#holder).report(
          message[2],
          deserialize(message[3], message[4]),
        );
      default:
        this.lives.get(message[1])?.onMessage(message);
    }
  }

  #onUnreadable([, key, number, what]: Announcement, cause: unknown): void {
    if (what === 'reply') this.#onMessage(['refusal', key, number, notCloneable('The reply', cause)]);
    else this.postWith(['rejection', key, number], notCloneable('The message', cause));
  }

  /** The host may be about to hear the same signal. If its tree then stops, the child waits for its turn. */
  #onSignal(signal: NodeJS.Signals): void {
    const holder = this.#holder;
    if (!holder.isOpen) return;
    const timer = new StallTolerantTimer(ECHO_MS, () => {
      if (!isInStop(holder)) holder.end(exitFrom('process', null, signal));
    });
    holder.onExit(() => timer.cancel());
  }

  #onUncaught(error: unknown): void {
    if (this.#holder.isOpen) this.#holder.kill(crashed(error));
    else this.#holder.report('failed while it stopped', error);
  }
}

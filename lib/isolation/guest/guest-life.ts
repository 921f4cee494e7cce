import { setImmediate } from 'node:timers';
import type { AnyBehaviour, Behaviour } from '../../core/child/behaviour.js';
import { type Exit, IGNORED } from '../../core/child/exit.js';
import { FunctionLife } from '../../core/child/function-life.js';
import { Refusal } from '../../core/messaging/mailbox.js';
import { isThenable } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import type { Outcome } from '../channel/protocol.js';
import type { Clone } from '../serialization/classify.js';
import { notCloneable, serialize, serializeThrown } from '../serialization/serialize.js';
import type { GuestOwner } from './guest-owner.js';

const UNWIND_MS = 100;
const CHECK_EVERY_MS = 1;

let checkedAt = -Infinity;

/** Asking whether the turn is spent costs one more turn of the event loop, which is much beside a short call. */
function mustYield(): boolean {
  const time = now();
  if (time - checkedAt < CHECK_EVERY_MS) return false;
  if (sliceIsSpent(time)) return true;
  checkedAt = time;
  return false;
}

/** A message from the host, as against one that the child has sent itself. */
class HostEnvelope {
  readonly serial: number;
  readonly isCall: boolean;
  readonly message: unknown;

  constructor(serial: number, isCall: boolean, message: unknown) {
    this.serial = serial;
    this.isCall = isCall;
    this.message = message;
  }
}

/** Takes the place of a message in the mailbox, so that it is refused in its turn. */
export class UnreadableMessage {
  readonly error: unknown;

  constructor(cause: unknown) {
    this.error = notCloneable('The message', cause);
  }
}

export function outcomeOf(exit: Exit, clone: Clone): Outcome {
  if (exit.reason === 'crashed') return ['crashed', ...serializeThrown(exit.error, clone)];
  return [exit === IGNORED ? 'ignored' : exit.reason];
}

/** A function child like any other, which also tells the host of its messages and its end. */
export class GuestLife extends FunctionLife {
  declare readonly owner: GuestOwner;
  readonly hasHandler: boolean;
  #cancelled: Set<number> | undefined;
  #inHand = 0;
  #lastTaken = 0;
  /** The last message that the host knows to be taken. */
  #lastAcked = 0;
  #isAckPlanned = false;

  constructor(owner: GuestOwner, behaviour: AnyBehaviour) {
    super(owner, behaviour);
    this.hasHandler = (behaviour as Behaviour).handle !== undefined;
  }

  deliver(serial: number, isCall: boolean, message: unknown): void {
    if (this.hasHandler) this.owner.withoutLimit(() => this.send(new HostEnvelope(serial, isCall, message)));
  }

  cancel(serial: number): void {
    if (this.hasHandler && serial > this.#lastTaken) (this.#cancelled ??= new Set()).add(serial);
  }

  override receive(message: unknown): unknown {
    const { link } = this.owner;
    const isSpent = mustYield();
    if (!isSpent && link.isUpToDate()) return this.#take(message);
    // Handlers here may well be long, and the host may have cancelled this call or stopped the child meanwhile.
    return new Promise((resolve) => {
      const take = (): void => resolve(new Promise((done) => done(this.#take(message))));
      if (isSpent) nextSlice(() => link.whenUpToDate(take));
      else link.whenUpToDate(take);
    });
  }

  override crash(error: unknown): void {
    const before = this.outcome;
    super.crash(error);
    if (before !== undefined && this.outcome !== before && this.alive) this.#postEnding();
  }

  /** The error may have cut off what `start`, `run` or `handle` awaits, so they are waited for only briefly. */
  crashUncaught(error: unknown): void {
    if (this.isOpen) {
      const timer = new Timer(UNWIND_MS, () => this.kill());
      this.defer(() => timer.cancel());
    }
    this.crash(error);
  }

  override report(what: string, error: unknown): void {
    this.owner.post(['report', this.owner.key, what, ...serializeThrown(error, this.owner.link.clone)]);
  }

  protected override onStop(): void {
    this.#postEnding();
    super.onStop();
  }

  #take(message: unknown): unknown {
    if (!this.isOpen) return new Refusal(this.notAlive());
    return message instanceof HostEnvelope ? this.#open(message) : super.receive(message);
  }

  #open({ serial, isCall, message }: HostEnvelope): unknown {
    this.#lastTaken = serial;
    if (this.#cancelled?.delete(serial)) return;
    this.#inHand = serial;
    if (message instanceof UnreadableMessage) {
      if (isCall) return this.#refuse(serial, message.error);
      this.#planAck();
      return this.report('has lost a message', message.error);
    }
    const result = super.receive(message);
    if (!isCall || isThenable(result)) this.#planAck();
    if (!isCall) return result;
    if (isThenable(result)) return Promise.resolve(result).then((reply) => this.#answer(serial, reply));
    return this.#answer(serial, result);
  }

  #answer(serial: number, reply: unknown): void {
    const { owner } = this;
    this.#lastAcked = serial;
    try {
      const serialized = serialize(reply, owner.link.clone);
      if (serialized[1]?.mayBeDeep) owner.post(['announce', owner.key, serial]);
      owner.post(['reply', owner.key, serial, ...serialized]);
    } catch (error) {
      this.#refuse(serial, notCloneable('The reply', error));
    }
  }

  #refuse(serial: number, error: unknown): void {
    const { owner } = this;
    this.#lastAcked = serial;
    owner.post(['refusal', owner.key, serial, ...serializeThrown(error, owner.link.clone)]);
  }

  /** Once a turn, unless a reply has said as much by then. */
  #planAck(): void {
    if (this.#isAckPlanned) return;
    this.#isAckPlanned = true;
    setImmediate(() => {
      this.#isAckPlanned = false;
      if (this.#lastAcked === this.#lastTaken) return;
      this.owner.post(['taken', this.owner.key, (this.#lastAcked = this.#lastTaken)]);
    });
  }

  #postEnding(): void {
    const exit = this.outcome!;
    this.owner.post([
      'ending',
      this.owner.key,
      outcomeOf(exit, this.owner.link.clone),
      exit.reason === 'crashed' ? 0 : this.#inHand,
    ]);
  }
}

import { isAbortError } from '../abort.js';
import { isTracking } from '../context/stray-errors.js';
import { type Envelope, MessageContext, type TransferList } from '../messaging/envelope.js';
import { Mailbox, type Recipient } from '../messaging/mailbox.js';
import type { MessageQueue } from '../messaging/message-queue.js';
import { callSafely, isThenable } from '../promises.js';
import { localPeers, type Peers } from '../registry/peers.js';
import { type AnyBehaviour, type Behaviour, ignore, type Run } from './behaviour.js';
import { Cleanup, Cleanups, undoOf } from './cleanup.js';
import { crashed, IGNORED, NORMAL } from './exit.js';
import { Life, type Owner } from './life.js';
import { Pid } from './pid.js';
import { Self, stoppingResolverOf } from './self.js';
import { StopSignal } from './stop-signal.js';

/** The life of a child that is functions on the host's own event loop. What it does not use is never made. */
export class FunctionLife extends Life implements Recipient {
  readonly pid: Pid;
  readonly #behaviour: AnyBehaviour;
  /** How many of `start`, `run` and the cleanups have begun and not ended. */
  #busy = 0;
  #self: Self | undefined;
  #cleanups: Cleanups | undefined;
  #mailbox: Mailbox | undefined;
  #stopSignal: StopSignal | undefined;

  constructor(owner: Owner, behaviour: AnyBehaviour, PidClass: new (life: Life) => Pid = Pid) {
    super(owner);
    this.#behaviour = behaviour;
    this.pid = new PidClass(this);
  }

  get self(): Self {
    return (this.#self ??= new Self(this));
  }

  override get queue(): MessageQueue | undefined {
    return this.#mailbox?.queue;
  }

  /** Whether its code has been told to stop. While it drains, its handlers go on as usual. */
  get mustStop(): boolean {
    return !this.isOpen && !this.#mailbox?.isDraining;
  }

  get stopSignal(): StopSignal {
    this.#stopSignal ??= new StopSignal();
    if (this.mustStop) this.#stopSignal.raise();
    return this.#stopSignal;
  }

  get signal(): AbortSignal {
    const { stopSignal } = this;
    if (stopSignal.hasSignal || this.#mailbox?.inHand === undefined) return stopSignal.signal;
    // The signal outlasts the message in hand, so its listeners must not get the sender's async context.
    return this.scope.context.run(() => this.asOwnCode(() => stopSignal.signal));
  }

  override send(message: unknown): boolean {
    if (!this.isOpen) return false;
    const mailbox = this.mailboxFor(message);
    const { inbox } = this.owner;
    if (inbox !== undefined) return inbox.send(message);
    mailbox.send(message);
    return true;
  }

  override call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    if (!this.isOpen) throw this.notAlive();
    const mailbox = this.mailboxFor(message);
    return (this.inboxForCall ?? mailbox).call(message, timeout, signal);
  }

  override get hasHandler(): boolean {
    return (this.#behaviour as Behaviour).handle !== undefined;
  }

  override accept(envelope: Envelope): void {
    this.mailboxFor(envelope.message).accept(envelope);
  }

  override get runningCleanups(): Promise<unknown> | undefined {
    const running = this.#cleanups?.running;
    return running?.size ? Promise.all(running) : undefined;
  }

  /** How its code reaches other children. */
  get peers(): Peers {
    return localPeers;
  }

  /** Has the reply to the message in hand move these, where it has a way to go. */
  transferWithReply(list: TransferList): void;
  transferWithReply(): void {}

  receive(envelope: Envelope): unknown {
    // Almost no program tracks stray errors, and the closure would be a tenth of a call.
    return isTracking() ? this.asOwnCode(() => this.#handle(envelope)) : this.#handle(envelope);
  }

  onMailboxRest(): void {
    if (this.#mailbox!.isDraining) this.interrupt();
    else this.#windDown();
  }

  override crash(error: unknown): void {
    const isKnown = this.outcome?.reason === 'crashed' && error === this.outcome.error;
    if (isKnown || (this.mustStop && isAbortError(error))) return;
    if (!this.alive || this.outcome?.reason === 'crashed') return this.report('failed after its end', error);
    this.end(crashed(error));
    if (this.#mailbox?.isDraining) this.interrupt();
    this.#mailbox?.close(false);
  }

  /** Returns a function that takes the cleanup back. */
  defer(action: () => unknown): () => void {
    const cleanup = new Cleanup(action);
    const cleanups = (this.#cleanups ??= new Cleanups());
    if (this.alive) cleanups.push(cleanup);
    else this.#clean(cleanup);
    return undoOf(cleanups, cleanup);
  }

  /** Whether its handler is at a message, which may have left `queue` as its caller has given up. */
  get isHandling(): boolean {
    return this.#mailbox?.inHand !== undefined;
  }

  /** Whether any of its code has begun and not ended. It can outlast the life, if that was abandoned. */
  override get isAtWork(): boolean {
    return this.#busy > 0 || this.isHandling;
  }

  /** Whether its code has used any of the ways to hear of a stop. */
  protected get heedsStop(): boolean {
    return this.#stopSignal !== undefined || stoppingResolverOf(this.#self) !== undefined;
  }

  protected onStart(): void {
    const { start } = this.#behaviour as { start?: Run<unknown[]> };
    if (start === undefined || typeof this.#behaviour === 'function') this.#begin();
    else this.#perform(start, this.#onStarted);
  }

  protected onStop(): void {
    if (!(this.drains && this.#mailbox?.drain())) this.interrupt();
  }

  protected onKill(): void {
    this.#mailbox?.close(false);
    this.#tellToStop();
    for (let cleanup; (cleanup = this.#cleanups?.last);) this.#clean(cleanup);
    this.finish(this.isAtWork ? [this.owner.id] : undefined);
  }

  /** Tells the child's code to stop, and exits once it has. */
  protected interrupt(): void {
    this.#mailbox?.close(true);
    // Abort listeners are the child's code too, and no cleanup may overtake them.
    this.#busy++;
    this.#tellToStop();
    this.#busy--;
    this.#windDown();
  }

  /** `run` has returned this. */
  protected onResult?(result: unknown): void;

  protected mailboxFor(message: unknown): Mailbox {
    if (this.#mailbox !== undefined) return this.#mailbox;
    if ((this.#behaviour as Behaviour).handle === undefined) throw this.noHandler(message);
    return (this.#mailbox = new Mailbox(this));
  }

  #tellToStop(): void {
    stoppingResolverOf(this.#self)?.();
    this.#stopSignal?.raise();
  }

  #handle(envelope: Envelope): unknown {
    return (this.#behaviour as Behaviour).handle!(this.self, envelope.message, new MessageContext(envelope));
  }

  #begin(): void {
    this.ready();
    this.#mailbox?.wake();
    const behaviour = this.#behaviour;
    const run = typeof behaviour === 'function' ? behaviour : (behaviour as { run?: Run<unknown[]> }).run;
    if (run !== undefined) this.#perform(run, this.#onRan);
  }

  #perform(callback: Run<unknown[]>, onReturn: (result: unknown) => void): void {
    this.#busy++;
    let result: unknown;
    try {
      result = isTracking() ? this.#invokeAsOwnCode(callback) : this.#invoke(callback);
      if (isThenable(result)) {
        // Bound functions are smaller than closures, and these are held for as long as `run` lasts.
        Promise.resolve(result).then(onReturn.bind(this), this.#onThrow.bind(this));
        return;
      }
    } catch (error) {
      return this.#onThrow(error);
    }
    onReturn.call(this, result);
  }

  #invoke(callback: Run<unknown[]>): unknown {
    return callback.call(this.#behaviour, this.self, ...this.owner.args);
  }

  #invokeAsOwnCode(callback: Run<unknown[]>): unknown {
    return this.asOwnCode(() => this.#invoke(callback));
  }

  #onStarted(result: unknown): void {
    this.#busy--;
    // Even a start that was interrupted hands over its state, for the cleanups may need it.
    if (result !== undefined && result !== ignore) this.self.state = result;
    if (!this.isOpen) this.#windDown();
    else if (result === ignore) this.end(IGNORED);
    else this.#begin();
  }

  #onRan(result: unknown): void {
    this.#busy--;
    this.onResult?.(result);
    if (this.isOpen) this.end(NORMAL);
    else this.#windDown();
  }

  #onThrow(error: unknown): void {
    this.#busy--;
    this.crash(error);
    this.#windDown();
  }

  /** Once nothing else is at work, runs the cleanups one after another, and then exits. */
  #windDown(): void {
    while (this.phase === 'stopping' && this.mustStop && !this.isAtWork) {
      const cleanup = this.#cleanups?.last;
      if (cleanup !== undefined) {
        this.#clean(cleanup);
      } else {
        this.#mailbox?.close(false);
        this.finish();
      }
    }
  }

  #clean(cleanup: Cleanup): void {
    this.#cleanups?.delete(cleanup);
    this.#busy++;
    const { action } = cleanup;
    const result = callSafely(
      () => cleanup.runInAsyncScope(() => this.asOwnCode(action)),
      (error) => this.onCleanupError(error),
    );
    if (result instanceof Promise) {
      const running = (this.#cleanups!.running ??= new Set()).add(result);
      void result.then(() => {
        running.delete(result);
        this.#busy--;
        this.#windDown();
      });
    } else {
      this.#busy--;
    }
  }
}

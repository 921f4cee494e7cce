import { Mailbox, type Recipient } from '../messaging/mailbox.js';
import { callSafely, isThenable } from '../promises.js';
import { type AnyBehaviour, type Behaviour, ignore, type Run } from './behaviour.js';
import { crashed, IGNORED, NORMAL } from './exit.js';
import { Life, type Owner } from './life.js';
import { Pid } from './pid.js';
import { Self } from './self.js';
import { isAbortError, StopSignal } from './stop-signal.js';

type Step = 'start' | 'run';

/** The life of a child that is functions on the host's own event loop. What it does not use is never made. */
export class FunctionLife extends Life implements Recipient {
  readonly pid: Pid;
  readonly #behaviour: AnyBehaviour;
  /** How many of `start`, `run` and the cleanups have begun and not ended. */
  #busy = 0;
  #self: Self | undefined;
  #cleanups: (() => unknown)[] | undefined;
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

  get stopSignal(): StopSignal {
    this.#stopSignal ??= new StopSignal();
    if (!this.isOpen) this.#stopSignal.raise();
    return this.#stopSignal;
  }

  override send(message: unknown): boolean {
    if (!this.isOpen) return false;
    this.#mailboxFor(message).send(message);
    return true;
  }

  override call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    if (!this.isOpen) throw this.notAlive();
    return this.#mailboxFor(message).call(message, timeout, signal);
  }

  receive(message: unknown): unknown {
    return (this.#behaviour as Behaviour).handle!(this.self, message);
  }

  onMailboxRest(): void {
    this.#windDown();
  }

  crash(error: unknown): void {
    const isKnown = this.outcome?.reason === 'crashed' && error === this.outcome.error;
    if (isKnown || (!this.isOpen && isAbortError(error))) return;
    if (!this.alive || this.outcome?.reason === 'crashed') return this.report('failed after its end', error);
    this.end(crashed(error));
    this.#mailbox?.close(false);
  }

  defer(cleanup: () => unknown): void {
    if (this.alive) (this.#cleanups ??= []).push(cleanup);
    else this.#clean(cleanup);
  }

  protected onStart(): void {
    const { start } = this.#behaviour as { start?: Run<unknown[]> };
    if (start === undefined || typeof this.#behaviour === 'function') this.#begin();
    else this.#perform('start', start);
  }

  protected onStop(): void {
    // Abort listeners are the child's code too, and no cleanup may overtake them.
    this.#busy++;
    this.#stopSignal?.raise();
    this.#busy--;
    this.#mailbox?.close(true);
    this.#windDown();
  }

  protected onKill(): void {
    this.#stopSignal?.raise();
    this.#mailbox?.close(false);
    for (let cleanup; (cleanup = this.#cleanups?.pop());) this.#clean(cleanup);
    this.finish(this.isAtWork ? [this.owner.id] : undefined);
  }

  /** Whether any of its code has begun and not ended. It can outlast the life, if that was abandoned. */
  get isAtWork(): boolean {
    return this.#busy > 0 || this.#mailbox?.inHand !== undefined;
  }

  #mailboxFor(message: unknown): Mailbox {
    if (this.#mailbox !== undefined) return this.#mailbox;
    if ((this.#behaviour as Behaviour).handle === undefined) throw this.noHandler(message);
    return (this.#mailbox = new Mailbox(this));
  }

  #begin(): void {
    this.ready();
    this.#mailbox?.wake();
    const behaviour = this.#behaviour;
    const run = typeof behaviour === 'function' ? behaviour : (behaviour as { run?: Run<unknown[]> }).run;
    if (run !== undefined) this.#perform('run', run);
  }

  #perform(step: Step, callback: Run<unknown[]>): void {
    this.#busy++;
    let result: unknown;
    try {
      result = callback.call(this.#behaviour, this.self, ...this.owner.args);
      if (isThenable(result)) {
        // Bound functions are smaller than closures, and these are held for as long as `run` lasts.
        Promise.resolve(result).then(this.#onReturn.bind(this, step), this.#onThrow.bind(this));
        return;
      }
    } catch (error) {
      return this.#onThrow(error);
    }
    this.#onReturn(step, result);
  }

  #onReturn(step: Step, result: unknown): void {
    this.#busy--;
    // Even a start that was interrupted hands over its state, for the cleanups may need it.
    if (step === 'start' && result !== undefined && result !== ignore) this.self.state = result;
    if (!this.isOpen) this.#windDown();
    else if (step === 'run') this.end(NORMAL);
    else if (result === ignore) this.end(IGNORED);
    else this.#begin();
  }

  #onThrow(error: unknown): void {
    this.#busy--;
    this.crash(error);
    this.#windDown();
  }

  /** Once nothing else is at work, runs the cleanups one after another, and then exits. */
  #windDown(): void {
    while (this.phase === 'stopping' && !this.isAtWork) {
      const cleanup = this.#cleanups?.pop();
      if (cleanup !== undefined) {
        this.#clean(cleanup);
      } else {
        this.#mailbox?.close(false);
        this.finish();
      }
    }
  }

  #clean(cleanup: () => unknown): void {
    this.#busy++;
    const result = callSafely(cleanup, (error) => {
      const hint = isAbortError(error) ? ', where self.signal has aborted already' : '';
      this.report(`failed in a cleanup${hint}`, error);
    });
    if (result instanceof Promise) {
      void result.then(() => {
        this.#busy--;
        this.#windDown();
      });
    } else {
      this.#busy--;
    }
  }
}

import { show } from '../../text/describe.js';
import type { Behaviour } from '../child/behaviour.js';
import { FunctionLife } from '../child/function-life.js';
import type { Life, Owner } from '../child/life.js';
import type { Pid } from '../child/pid.js';
import { type Scope, scopeFrom, type ScopeOptions } from '../child/scope.js';
import { PopulatorError } from '../errors.js';
import { type Mailbox, Refusal } from '../messaging/mailbox.js';
import { isThenable } from '../promises.js';

/** A function for an agent to run, and the method that brought it. */
export class Operation {
  readonly verb: 'get' | 'update' | 'getAndUpdate' | 'cast';
  readonly fn: (state: never) => unknown;

  constructor(verb: Operation['verb'], fn: Operation['fn']) {
    this.verb = verb;
    this.fn = fn;
  }
}

export interface AgentSource extends ScopeOptions {
  readonly initial: () => unknown;
}

const SELF_CALL = 'A function that an agent runs cannot wait for that same agent; use cast there.';

/** Runs functions on a state, one at a time. A function that throws fails its caller, and not the agent. */
export class AgentLife extends FunctionLife {
  readonly #scope: Scope;
  #isInFunction = false;

  constructor(owner: Owner, source: AgentSource, PidClass: new (life: Life) => Pid) {
    const behaviour: Behaviour = {
      start: () => source.initial(),
      handle: (_self, operation) => this.#apply(operation as Operation),
    };
    super(owner, behaviour, PidClass);
    this.#scope = scopeFrom(source, owner.scope);
  }

  override get scope(): Scope {
    return this.#scope;
  }

  override get hasHandler(): boolean {
    return false;
  }

  override call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    if (this.#isInFunction) {
      const { id } = this.owner;
      throw new PopulatorError('TIMEOUT', `${show(id)} was called from inside itself. ${SELF_CALL}`, { id });
    }
    return super.call(message, timeout, signal);
  }

  // After its first await, a function's call to its own agent looks like anyone's, and can only time out.
  override timedOut(ms: number): PopulatorError {
    const { message, id } = super.timedOut(ms);
    return new PopulatorError('TIMEOUT', `${message} Was it called from inside itself? ${SELF_CALL}`, { id });
  }

  protected override mailboxFor(message: unknown): Mailbox {
    if (!(message instanceof Operation)) throw this.noHandler(message);
    return super.mailboxFor(message);
  }

  protected readState(): unknown {
    return this.self.state;
  }

  protected writeState(next: unknown): void {
    this.self.state = next;
  }

  #apply(operation: Operation): unknown {
    try {
      const result = this.#run(operation);
      if (!isThenable(result)) return this.#commit(operation, result);
      return Promise.resolve(result)
        .then((value) => this.#commit(operation, value))
        .catch((error) => this.#refuse(operation, error));
    } catch (error) {
      return this.#refuse(operation, error);
    }
  }

  #run({ fn }: Operation): unknown {
    this.#isInFunction = true;
    try {
      return fn(this.readState() as never);
    } finally {
      this.#isInFunction = false;
    }
  }

  #commit({ verb }: Operation, result: unknown): unknown {
    if (verb === 'get') return result;
    if (verb !== 'getAndUpdate') return this.writeState(result);
    if (!Array.isArray(result) || result.length !== 2) {
      const problem = `the function must return [reply, next], not ${show(result)}.`;
      throw new PopulatorError('INVALID_OPTION', `agent.getAndUpdate: ${problem}`);
    }
    this.writeState(result[1]);
    return result[0];
  }

  #refuse({ verb }: Operation, error: unknown): Refusal {
    if (verb === 'cast') this.report('failed in a cast', error);
    return new Refusal(error);
  }
}

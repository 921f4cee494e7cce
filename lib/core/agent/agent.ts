import type { ChildOptions } from '../child/child-options.js';
import { callLife, type CallOptions, lifeOf, Pid } from '../child/pid.js';
import { createRoot, startRoot } from '../child/root.js';
import { specRules, type StartOptions, startRules } from '../child/scope.js';
import { type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../child/spec.js';
import { aBoolean, aFunction, checkOptions, checkValue } from '../validation/rules.js';
import { AgentLife, type AgentSource, Operation } from './agent-life.js';

const kind: Kind<AgentSource> = {
  type: 'worker',
  create: (owner, source) => new AgentLife(owner, source, Agent),
};

const itself = (state: unknown): unknown => state;

/**
 * Holds a state, and runs functions on it one at a time, async ones too.
 * A function that throws rejects its caller and leaves the state as it was.
 *
 * @example
 * const hits = await Agent.start(() => 0);
 * await hits.update((count) => count + 1);
 * await hits.get(); // 1
 */
export class Agent<State = unknown> extends Pid {
  /** Starts an agent with no supervisor. */
  static async start<State>(
    initial: () => State | PromiseLike<State>,
    options: StartOptions & Pick<ChildOptions, 'drain'> = {},
  ): Promise<Agent<State>> {
    checkOptions('Agent.start', options, { ...startRules, drain: aBoolean });
    return startRoot(createRoot(agentSpec('Agent.start', { ...options, initial }, options), 'agent'));
  }

  /** Describes an agent for a supervisor to start. Each life begins from `initial()`. */
  static spec<State>(
    initial: () => State | PromiseLike<State>,
    options: StartOptions & ChildOptions<Agent<State>> = {},
  ): ChildSpec<Agent<State>> {
    checkOptions('Agent.spec', options, specRules);
    return agentSpec('Agent.spec', { ...options, initial }, options);
  }

  /** Resolves to the state, or to what `fn` makes of it. */
  get(fn?: undefined, options?: CallOptions): Promise<State>;
  get<Reply>(fn: (state: State) => Reply | PromiseLike<Reply>, options?: CallOptions): Promise<Reply>;
  get(fn: (state: State) => unknown = itself, options?: CallOptions): Promise<unknown> {
    return this.#ask('get', fn, options);
  }

  /** Makes the result of `fn` the state. */
  update(fn: (state: State) => State | PromiseLike<State>, options?: CallOptions): Promise<void> {
    return this.#ask('update', fn, options) as Promise<void>;
  }

  /** `fn` returns `[reply, next]`: this resolves to the one, and the other becomes the state. */
  getAndUpdate<Reply>(
    fn: (state: State) => readonly [Reply, State] | PromiseLike<readonly [Reply, State]>,
    options?: CallOptions,
  ): Promise<Reply> {
    return this.#ask('getAndUpdate', fn, options) as Promise<Reply>;
  }

  /** An `update` that nobody waits for. What it throws is logged. False if the agent is dead. */
  cast(fn: (state: State) => State | PromiseLike<State>): boolean {
    return this.send(operation('cast', fn));
  }

  #ask(verb: Operation['verb'], fn: Operation['fn'], options: CallOptions | undefined): Promise<unknown> {
    try {
      return callLife(lifeOf(this), operation(verb, fn), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }
}

function operation(verb: Operation['verb'], fn: Operation['fn']): Operation {
  checkValue(verb, 'the argument', fn, aFunction);
  return new Operation(verb, fn);
}

function agentSpec(
  where: string,
  source: AgentSource,
  options: ChildOptions<never>,
): Spec & ChildSpec<never> {
  checkValue(where, 'the first argument, which gives the initial state,', source.initial, aFunction);
  return makeSpec(where, kind, source, NO_ARGS, options);
}

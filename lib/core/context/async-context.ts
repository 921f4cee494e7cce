import { AsyncResource } from 'node:async_hooks';

/** The stores of every AsyncLocalStorage, as they were when this was made. It turns none of them on. */
export class AsyncContext extends AsyncResource {
  constructor() {
    super('Populator');
  }
}

/** A context that is entered many times. Each task gets a copy, so that its `enterWith` does not reach the next. */
export class SharedContext {
  readonly #original = new AsyncContext();

  run<T>(task: () => T): T {
    return this.#original.runInAsyncScope(capture).runInAsyncScope(task);
  }
}

export const capture = (): AsyncContext => new AsyncContext();

/** Makes `task` run in the present context, whoever calls it. */
export function bindContext<T>(task: () => T): () => T {
  const context = new AsyncContext();
  return () => context.runInAsyncScope(task);
}

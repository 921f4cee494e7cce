import { bindContext } from './context/async-context.js';
import { type Linked, List } from './list.js';

interface Task extends Linked<Task> {
  begin(): void;
}

/** Runs tasks one at a time, in the order they came. With none ahead of it, a task begins at once. */
export class SerialQueue {
  readonly #waiting = new List<Task>();
  #isBusy = false;

  get hasWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  run<T>(task: () => T | PromiseLike<T>): Promise<T> {
    return new Promise<T>((resolve) => {
      const begin = (): void => {
        const result = new Promise<T>((settle) => settle(task()));
        resolve(result);
        result.then(this.#advance, this.#advance);
      };
      if (this.#isBusy)
        return this.#waiting.push({ begin: bindContext(begin), previous: undefined, next: undefined });
      this.#isBusy = true;
      begin();
    });
  }

  /** Begins every waiting task now. It is for an owner that is stopping, whose tasks all end at once. */
  flush(): void {
    while (this.#waiting.size > 0) this.#advance();
  }

  readonly #advance = (): void => {
    const next = this.#waiting.first;
    this.#isBusy = next !== undefined;
    if (next === undefined) return;
    this.#waiting.delete(next);
    next.begin();
  };
}

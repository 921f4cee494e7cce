import { type Linked, List } from './list.js';

interface Turn extends Linked<Turn> {
  begin(): void;
}

/** Runs tasks one at a time, in the order they came. With none ahead of it, a task begins at once. */
export class Serial {
  readonly #waiting = new List<Turn>();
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
      if (this.#isBusy) return this.#waiting.push({ begin, previous: undefined, next: undefined });
      this.#isBusy = true;
      begin();
    });
  }

  /** Begins every waiting task now. It is for an owner that is stopping, whose tasks all end at once. */
  flush(): void {
    while (this.#waiting.size > 0) this.#advance();
  }

  readonly #advance = (): void => {
    const turn = this.#waiting.first;
    this.#isBusy = turn !== undefined;
    if (turn === undefined) return;
    this.#waiting.delete(turn);
    turn.begin();
  };
}

import { AsyncContext } from '../context/async-context.js';
import { type Linked, List } from '../list.js';

const IS_UNDO = Symbol('takes a cleanup back');

/** A deferred function, and the async context in which it was deferred. */
export class Cleanup extends AsyncContext implements Linked<Cleanup> {
  previous: Cleanup | undefined;
  next: Cleanup | undefined;
  readonly action: () => unknown;

  constructor(action: () => unknown) {
    super();
    this.action = action;
  }
}

/** The cleanups of one life that have yet to begin. */
export class Cleanups extends List<Cleanup> {
  /** The cleanups that have begun, and are not over. */
  running: Set<Promise<unknown>> | undefined;
}

/** What `self.defer` returns. */
export function undoOf(cleanups: Cleanups, cleanup: Cleanup): () => void {
  const undo = (): void => void cleanups.delete(cleanup);
  undo[IS_UNDO] = true;
  return undo;
}

export const isUndo = (value: unknown): boolean => typeof value === 'function' && IS_UNDO in value;

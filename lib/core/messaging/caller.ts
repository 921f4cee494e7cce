import type { Life } from '../child/life.js';

let caller: Life | undefined;

/** Calls `task`. The calls that it makes before it returns are known to come from `life`. */
export function asCaller<T>(life: Life, task: () => T): T {
  const before = caller;
  caller = life;
  try {
    return task();
  } finally {
    caller = before;
  }
}

export const knownCaller = (): Life | undefined => caller;

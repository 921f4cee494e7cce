let favoured: object | undefined;

/** Calls `task`. The calls that it makes to `life` before it returns go ahead of all that waits there. */
export function withPriority<T>(life: object, task: () => T): T {
  const before = favoured;
  favoured = life;
  try {
    return task();
  } finally {
    favoured = before;
  }
}

export const hasPriority = (life: object): boolean => life === favoured;

/**
 * For work that may be slow or may be lost: an attempt calls `again` to begin another beside it, and the first outcome
 * counts. The first attempt and the latest are kept. The signal of each aborts when it has lost, or with `signal`.
 */
export function hedge<T>(
  signal: AbortSignal,
  attempt: (signal: AbortSignal, again: () => void) => Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const attempts: AbortController[] = [];
    const begin = (): void => {
      const own = new AbortController();
      attempts.splice(1, 1, own)[0]?.abort();
      const settle = (outcome: () => void): void => {
        if (own.signal.aborted) return;
        outcome();
        for (const other of attempts) if (other !== own) other.abort();
      };
      attempt(own.signal, () => own.signal.aborted || begin()).then(
        (value) => settle(() => resolve(value)),
        (error) => settle(() => reject(error)),
      );
    };
    signal.throwIfAborted();
    signal.addEventListener('abort', () => {
      reject(signal.reason);
      for (const each of attempts) each.abort(signal.reason);
    });
    begin();
  });
}

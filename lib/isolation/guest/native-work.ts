// When a thread ends, Node still calls back the addons whose work was pending, though no JavaScript can run.
// Many, such as bcrypt, then abort the whole process. Node does not list that work, which shows only in that it
// keeps the event loop alive. So all else is kept from doing that, and the thread ends once the loop is idle.
import { clearTimeout, setInterval, setTimeout } from 'node:timers';
import { doNothing } from '../../core/promises.js';

const POLL_MS = 25;
/** How many polls are spent on a loop that something keeps alive, behind which there may be work or none. */
const MOST_BLIND_POLLS = 40;

interface LoopReport {
  readonly libuv: readonly { type: string; is_active: boolean; is_referenced?: boolean }[];
}

let hasOpenedAddon = false;

export function watchForAddons(): void {
  const dlopen = process.dlopen.bind(process);
  process.dlopen = (...args) => {
    hasOpenedAddon = true;
    dlopen(...args);
  };
}

/** Ends this thread: at once if it has no addon, and else as soon as no native work is pending. */
export function exitAfterNativeWork(): void {
  // A preload may have opened one before the watch began.
  const hasAddon = hasOpenedAddon || Object.keys(require.cache).some((path) => path.endsWith('.node'));
  if (!hasAddon || (process.versions.bun ?? process.versions.deno)) process.exit(0);

  let blindPolls = 0;
  const poll = setInterval(() => {
    unrefHandles();
    const state = loopState();
    if (state === 'idle' || (state === 'unknown' && ++blindPolls > MOST_BLIND_POLLS)) process.exit(0);
  }, POLL_MS).unref();
  endTimersBut(poll);
  unrefHandles();
  process.prependListener('beforeExit', () => process.exit(0));
}

function unrefHandles(): void {
  const node = process as unknown as { _getActiveHandles(): { unref?(): void }[] };
  for (const handle of node._getActiveHandles()) handle.unref?.();
}

/** A timer that was left behind could start new work for ever. This lets it fire once more at most. */
function endTimersBut(spared: NodeJS.Timeout): void {
  const { createHook, executionAsyncResource } = process.getBuiltinModule('node:async_hooks');
  const end = (resource: object): void => {
    if (resource !== spared && resource instanceof spared.constructor)
      clearTimeout(resource as NodeJS.Timeout);
  };
  createHook({
    init(_id, type, _trigger, resource: object) {
      if (type === 'Timeout') queueMicrotask(() => end(resource));
    },
    after: () => end(executionAsyncResource()),
  }).enable();
}

function loopState(): 'idle' | 'working' | 'unknown' {
  // Or the report would look up the name of each socket's peer.
  Object.assign(process.report, { excludeNetwork: true });
  const { libuv } = withoutTimers(() => process.report.getReport() as LoopReport);
  if (libuv.some((handle) => handle.is_active && handle.is_referenced)) return 'unknown';
  return libuv.some((entry) => entry.type === 'loop' && entry.is_active) ? 'working' : 'idle';
}

/**
 * Runs `look` while no timer keeps the event loop alive. Timers cannot be listed, but Node goes by a count of
 * them, which `ref` and `unref` change unless the timer is destroyed. Should that no longer hold, the loop's
 * state is merely unknown.
 */
function withoutTimers<T>(look: () => T): T {
  const count = process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;
  const timer = setTimeout(doNothing).unref();
  const shiftCount = (isDown: boolean): void => {
    for (let step = 0; step < count; step++) {
      Object.assign(timer, { _destroyed: isDown }).ref();
      Object.assign(timer, { _destroyed: !isDown }).unref();
    }
  };
  shiftCount(true);
  try {
    return look();
  } finally {
    shiftCount(false);
    clearTimeout(Object.assign(timer, { _destroyed: false }));
  }
}

import { isFailure } from '../../../core/child/exit.js';
import { LoopLife } from '../../../populator/loop/loop-life.js';
import type { Child } from '../../../supervisor/engine/child.js';

const RECENT_MS = 60_000;
const LONG_MAILBOX = 100;

/** The first two are grave: it is not doing its job. */
export type Trouble = 'down' | 'failedPass' | 'recentCrash' | 'longMailbox';

export const isGrave = (trouble: Trouble | undefined): boolean =>
  trouble === 'down' || trouble === 'failedPass';

export function troubleOf(child: Child, time: number): Trouble | undefined {
  const { life, lastExit, status } = child;
  if (status === 'restarting') return 'down';
  if (lastExit !== undefined && isFailure(lastExit) && !wasAskedFor(child)) {
    if (status === 'starting' || status === 'stopped') return 'down';
    if (status === 'running' && time - life!.readyAt < RECENT_MS) return 'recentCrash';
  }
  if (life instanceof LoopLife && life.passFailure !== undefined) return 'failedPass';
  return (life?.queue?.size ?? 0) >= LONG_MAILBOX ? 'longMailbox' : undefined;
}

/** Under `brutal_kill`, every stop is a kill. */
function wasAskedFor({ spec, lastExit }: Child): boolean {
  return spec.shutdown === 'brutal_kill' && !('error' in lastExit!);
}

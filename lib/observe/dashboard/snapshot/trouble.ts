// Every way in which the page takes a child to be in trouble, and the words for it.
import { isFailure } from '../../../core/child/exit.js';
import type { Life } from '../../../core/child/life.js';
import { LoopLife } from '../../../populator/loop/loop-life.js';
import type { Child } from '../../../supervisor/engine/child.js';
import { Engine } from '../../../supervisor/engine/engine.js';
import { clusterOf, isCluster, isKeyedCluster } from '../../census/clusters.js';
import type { Counters } from '../../census/counters.js';
import type { AnyJobEngine } from '../../census/job-tally.js';
import { isDown } from '../../census/verdicts.js';
import { type Onsets, RECENT_MS } from '../history/onsets.js';
import type { Shown } from '../protocol.js';
import { type ErrorTexts, shortName, words } from '../texts.js';
import { hasJobs, Queues } from './queues.js';
import { Stalls } from './stalls.js';

const LONG_MAILBOX = 100;
/** Twice the default timeout of a call. A job has no such default, and is given longer. */
const LONG_MESSAGE_MS = 10_000;
const LONG_JOB_MS = 60_000;
const LONG_WAIT_MS = 10_000;
const FAILING_SHARE = 0.1;

type OfChild = 'down' | 'recentCrash';
type OfLife = 'noLease' | 'failedPass' | 'stuck' | 'failingJobs' | 'lostChild' | 'slowQueue' | 'longMailbox';
export type Trouble = OfChild | OfLife;

/** The kinds of trouble in which a child is not doing its job. */
const GRAVE: readonly unknown[] = [
  'down',
  'noLease',
  'failedPass',
  'stuck',
  'failingJobs',
] satisfies Trouble[];

export const isGrave = (trouble: Trouble | undefined): boolean => GRAVE.includes(trouble);

/** `since` is on the monotonic clock. */
export interface Account {
  readonly text: Shown;
  readonly since?: number;
}

/** The messages that wait for a worker or are in its hand. */
export const mailboxOf = (life: Life): number => (life.owner.inbox ?? life.queue)?.size ?? 0;

export class Troubles {
  readonly stalls = new Stalls();
  /** For a supervisor of keys, at the latest walk: the messages for keys that have no child. */
  readonly unattended = new WeakMap<Life, number>();
  readonly queues: Queues;
  readonly onsets: Onsets;
  readonly #texts: ErrorTexts;

  constructor(counters: Counters, onsets: Onsets, texts: ErrorTexts) {
    this.queues = new Queues(counters);
    this.onsets = onsets;
    this.#texts = texts;
  }

  of(child: Child, time: number): Trouble | undefined {
    const { liveLife, lastExit, status } = child;
    const hasCrashed = lastExit !== undefined && isFailure(lastExit) && !wasAskedFor(child);
    if (status !== 'running') {
      // A slow boot, or a replacement, keeps the tree from being ready but is no fault.
      const isPlanned = (child.state === 'booting' && !hasCrashed) || child.state === 'replacing';
      const isOut = status === 'restarting' || (hasCrashed && status !== 'stopping') || isDown(child);
      if (isOut && !isPlanned) return 'down';
    }
    const isRecent = hasCrashed && status === 'running' && time - liveLife!.readyAt < RECENT_MS;
    const ofLife = liveLife && this.ofLife(liveLife, time);
    return isRecent && !isGrave(ofLife) ? 'recentCrash' : ofLife;
  }

  /** For a life that need not be a child: the root, or a populator outside the tree. */
  ofLife(life: Life, time: number): OfLife | undefined {
    if (life instanceof LoopLife) {
      if (isCluster(life) && life.phase === 'running' && !life.hasLease) return 'noLease';
      return life.passFailure && 'failedPass';
    }
    if (life instanceof Engine)
      return hasJobs(life) ? this.#ofJobs(life, time) : this.#ofSupervisor(life, time);
    if (this.stalls.look(life, time) >= (life.queue?.job ? LONG_JOB_MS : LONG_MESSAGE_MS)) return 'stuck';
    return mailboxOf(life) >= LONG_MAILBOX ? 'longMailbox' : undefined;
  }

  describe(child: Child, time: number): Account | undefined {
    const trouble = this.of(child, time);
    if (trouble !== 'down' && trouble !== 'recentCrash')
      return trouble && this.describeLife(child.life!, time);
    const exit = child.liveLife?.outcome ?? child.lastExit;
    return {
      text: exit && isFailure(exit) ? this.#texts.exit(exit, child.id) : words`it is down, with no error`,
      since: this.onsets.of(child),
    };
  }

  describeLife(life: Life, time: number): Account | undefined {
    switch (this.ofLife(life, time)) {
      case 'noLease': {
        const loss = clusterOf(life)!.lastLoss;
        const text = loss ? this.#texts.message(loss.error, undefined) : words`it has no lease`;
        return { text, since: loss?.time };
      }
      case 'failedPass': {
        const { error, since } = (clusterOf(life) ?? (life as LoopLife)).passFailure!;
        return { text: words`its pass failed: ${this.#texts.message(error, undefined)}`, since };
      }
      case 'stuck':
        return { text: words`it is still at one message`, since: time - this.stalls.look(life, time) };
      case 'failingJobs': {
        const { ok, failed } = this.queues.look(life as AnyJobEngine, time).lately;
        return { text: words`${failed} of ${ok + failed} jobs failed in the last minute` };
      }
      case 'lostChild': {
        const { id, exit, since } = this.onsets.recentLoss(life, time)!;
        return { text: words`${shortName(id ?? 'a child')} ${this.#texts.exit(exit, id)}`, since };
      }
      case 'slowQueue':
        return { text: words`its jobs wait long` };
      case 'longMailbox':
        return { text: hasJobs(life) ? words`its queue is long` : words`its mailbox is long` };
    }
  }

  #ofSupervisor(engine: Engine, time: number): OfLife | undefined {
    const ofCluster = isKeyedCluster(engine) ? this.ofLife(engine.cluster, time) : undefined;
    if (ofCluster !== undefined) return ofCluster;
    if (this.onsets.recentLoss(engine, time) !== undefined) return 'lostChild';
    return (this.unattended.get(engine) ?? 0) >= LONG_MAILBOX ? 'longMailbox' : undefined;
  }

  #ofJobs(engine: AnyJobEngine, time: number): OfLife | undefined {
    const { queued, nextHasWaited = 0, lately } = this.queues.look(engine, time);
    if (lately.failed > 0 && lately.failed >= FAILING_SHARE * (lately.ok + lately.failed))
      return 'failingJobs';
    if (nextHasWaited >= LONG_WAIT_MS) return 'slowQueue';
    return queued >= LONG_MAILBOX ? 'longMailbox' : undefined;
  }
}

/** Under `brutal_kill`, every stop is a kill. */
function wasAskedFor({ spec, lastExit }: Child): boolean {
  return spec.shutdown === 'brutal_kill' && !('error' in lastExit!);
}

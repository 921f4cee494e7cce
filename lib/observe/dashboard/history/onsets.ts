import type { Exit } from '../../../core/child/exit.js';
import type { Life } from '../../../core/child/life.js';
import { now } from '../../../core/time/clock.js';
import type { Child } from '../../../supervisor/engine/child.js';
import { isKeyedCluster } from '../../census/clusters.js';

/** A child that is back from a crash stays in trouble for this long. */
export const RECENT_MS = 60_000;
/** Beside its backoff, a child may take this long from one crash to the next in a row of them. */
const LONGEST_GAP_MS = 600_000;

/** The latest crash of a child that left the tree by it, and when such crashes began to follow each other. */
export interface Loss {
  readonly id: string | undefined;
  readonly exit: Exit;
  readonly since: number;
  readonly time: number;
}

/** When each child's latest row of crashes began. */
export class Onsets {
  readonly #rows = new WeakMap<Child, { since: number; latest: number }>();
  readonly #losses = new WeakMap<Life, Loss>();

  /** To be called at an exit that nobody asked for. */
  note(child: Child): void {
    const { spec, restarts } = child;
    const life = child.life!;
    if (child.inbox !== undefined || (spec.restart === 'temporary' && child.controller === undefined))
      return this.#noteLoss(child);
    // The child is back at once, and the start of its next life gives the time. That keeps a storm cheap.
    if (restarts === 0 && life.wasReady && !spec.backoff && spec.restart !== 'temporary') return;
    const time = now();
    const row = this.#rows.get(child);
    const wasShort = !life.wasReady || time - life.readyAt < RECENT_MS;
    if (
      wasShort &&
      row !== undefined &&
      time - row.latest < LONGEST_GAP_MS + (spec.backoff ? spec.backoff.max : 0)
    )
      row.latest = time;
    else this.#rows.set(child, { since: time, latest: time });
  }

  /** A key's child, or a temporary one, is gone after its crash. So its supervisor shows that for a while. */
  recentLoss(supervisor: Life, time: number): Loss | undefined {
    const loss = this.#losses.get(supervisor);
    return loss && time - loss.time < RECENT_MS ? loss : undefined;
  }

  /** It is not known for a crash from before the dashboard was made. */
  of(child: Child | undefined): number | undefined {
    if (child === undefined) return undefined;
    return this.#rows.get(child)?.since ?? (child.life?.phase === 'running' ? child.life.readyAt : undefined);
  }

  #noteLoss({ parent, knownId, lastExit }: Child): void {
    const time = now();
    const shownOn = isKeyedCluster(parent.owner.parent) ? parent.owner.parent : parent;
    const since = this.recentLoss(shownOn, time)?.since ?? time;
    this.#losses.set(shownOn, { id: knownId, exit: lastExit!, since, time });
  }
}

import type { Life, Owner } from '../../../core/child/life.js';
import { now } from '../../../core/time/clock.js';
import type { Pausable } from '../../../core/time/pacing.js';
import type { Child } from '../../../supervisor/engine/child.js';
import { Engine } from '../../../supervisor/engine/engine.js';
import type { Path, Paths } from '../paths.js';
import type { ChildRow, TreeRow, View } from '../protocol.js';
import { type ErrorTexts, labelOf } from '../texts.js';
import { wallTime } from '../wall-clock.js';
import { hasJobs } from './queues.js';
import type { Survey } from './survey.js';
import { type Account, mailboxOf, type Troubles } from './trouble.js';
import { choiceFor, pageOf } from './view.js';

const PAGE_SIZE = 25;
/** Past this many rows, a supervisor stays closed unless the view has opened it. */
const ROWS_OPEN_BY_DEFAULT = 200;

/** Makes the rows of one snapshot. */
export class Rows {
  /** The rows that are OS processes, whose memory has yet to be filled in. */
  readonly processes = new Map<ChildRow, Life>();
  readonly #paths: Paths;
  readonly #troubles: Troubles;
  readonly #texts: ErrorTexts;
  readonly #view: View;
  #openByDefault = 0;

  constructor(paths: Paths, troubles: Troubles, texts: ErrorTexts, view: View) {
    this.#paths = paths;
    this.#troubles = troubles;
    this.#texts = texts;
    this.#view = view;
  }

  tree(survey: Survey): Pausable<TreeRow> {
    return this.#expand(this.root(), this.#paths.root, survey);
  }

  root(): ChildRow {
    const { root } = this.#paths;
    const { phase, outcome, owner } = root;
    const hasFailed = outcome !== undefined && 'error' in outcome;
    const trouble = hasFailed
      ? { text: this.#texts.exit(outcome, owner.id) }
      : this.#troubles.describeLife(root, now());
    return {
      ...this.#common(owner, root, [], trouble),
      status: phase === 'exited' ? 'stopped' : phase,
      restarts: (owner as Partial<Child>).restarts ?? 0,
    };
  }

  child(child: Child, path: Path): ChildRow {
    const { life, status, restarts, backoff } = child;
    const isCounting = child.isDelayed && Number.isFinite(backoff?.until);
    const row: ChildRow = {
      ...this.#common(child, life, path, this.#troubles.describe(child, now())),
      status,
      restarts,
      restartIn: isCounting ? Math.max(0, Math.round(backoff!.until - now())) : undefined,
    };
    if (row.osPid !== undefined) this.processes.set(row, life!);
    return row;
  }

  #common(
    owner: Owner,
    latest: Life | undefined,
    path: Path,
    trouble: Account | undefined,
  ): Omit<ChildRow, 'status' | 'restarts'> {
    const life = latest?.alive ? latest : undefined;
    const isWorker = owner.spec.kind.type === 'worker';
    return {
      key: this.#paths.keyOf(path),
      label: labelOf(owner),
      kind: latest && kindOf(latest),
      uptime: life?.wasReady ? life.uptime : undefined,
      mailbox: life && (isWorker ? mailboxOf(life) : this.#troubles.unattended.get(life)),
      busyFor: (life && this.#troubles.stalls.look(life, now())) || undefined,
      osPid: life?.osPid,
      queue: hasJobs(life) ? this.#troubles.queues.look(life, now()) : undefined,
      trouble: trouble?.text,
      since: wallTime(trouble?.since),
    };
  }

  *#expand(row: TreeRow, life: Life | undefined, survey: Survey): Pausable<TreeRow> {
    const branch = life instanceof Engine ? survey.branches.get(life) : undefined;
    if (branch === undefined) return row;
    const { troubled, grave, mild, calm } = branch;
    row.below = { total: branch.total, troubled: branch.inTrouble };
    const choice = choiceFor(this.#view.open, row.key);
    const isOfInterest = this.#view.search === '' || branch.hasMatch;
    if (!(choice ?? (isOfInterest && this.#openByDefault < ROWS_OPEN_BY_DEFAULT))) return row;

    // A child in a crash loop goes back and forth between grave and mild. It keeps its place where that hides none.
    const first = troubled.length > PAGE_SIZE ? [grave, mild] : [troubled];
    const { items, paging } = pageOf(this.#view, row.key, PAGE_SIZE, ...first, calm);
    if (choice === undefined) this.#openByDefault += items.length;
    row.children = { items: [], paging };
    for (const child of items) {
      if (child.state === 'gone') continue;
      const own = this.child(child, this.#paths.pathOf(child)!);
      const isSupervisor = child.spec.kind.type === 'supervisor';
      row.children.items.push(isSupervisor ? yield* this.#expand(own, child.liveLife, survey) : own);
    }
    yield;
    return row;
  }
}

export function kindOf(life: Life): string | undefined {
  const { name } = life.pid.constructor;
  if (life instanceof Engine && !life.settings.isDynamic) return life.settings.strategy;
  return name === 'Pid' ? undefined : name;
}

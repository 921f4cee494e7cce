// A daemon leaves its session and loses its parent, so nothing in the process table ties it to its command.
// It does inherit two marks. Some daemons close their files and others overwrite their variables, but few do both.
import { closeSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { crashed, type Exit, NORMAL } from '../../core/child/exit.js';
import { PopulatorError } from '../../core/errors.js';
import { signal } from './group-polling.js';
import type { Launch } from './launch.js';
import { infoOf, openFilesOf, type ProcessInfo, textOf } from './process-table.js';
import { startedSince } from './sessions.js';

/** A command that has run for longer did its work in the foreground, whatever else it has started. */
const PROMPT_EXIT_MS = 10_000;
/** What ends within this time, such as a `tee` that it wrote to, was not left behind. */
const SETTLE_MS = 200;
const STOP_MS = 2000;
const POLL_MS = 25;

// The clock of a user's tests must not hold up an exit.
const sleep = setTimeout;

/** Notices a command that has put itself in the background. */
export class BackgroundCheck {
  readonly #mark = `populator-${process.getBuiltinModule('node:crypto').randomUUID()}`;
  /** An empty file for the child to inherit. */
  readonly #descriptor: number | undefined;
  readonly #spawnedAt = performance.now();
  #leader: ProcessInfo | undefined;

  constructor({ env, descriptors }: Launch) {
    env.POPULATOR_MARK = this.#mark;
    const path = join(tmpdir(), this.#mark);
    try {
      descriptors.push((this.#descriptor = openSync(path, 'wx', 0o600)));
      rmSync(path);
    } catch {
      // The variable has to do.
    }
  }

  onSpawn(pid: number | undefined): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    if (pid !== undefined) this.#leader = infoOf(pid);
  }

  /** What an exit with code 0 means. It stops what has left the session; the rest are stopped as after any exit. */
  async judge(stopSignal: NodeJS.Signals): Promise<Exit> {
    if (performance.now() - this.#spawnedAt > PROMPT_EXIT_MS) return NORMAL;
    // A daemon forks twice, and so may slip through one reading of the table.
    await sleep(POLL_MS);
    if (await this.#areGoneWithin(SETTLE_MS, () => this.#leftovers())) return NORMAL;
    const escaped = (): ProcessInfo[] =>
      this.#leftovers().filter(({ session }) => session !== this.#leader!.pid);
    for (const name of [stopSignal, 'SIGKILL'] as const) {
      for (const { pid } of escaped()) signal(pid, name);
      if (await this.#areGoneWithin(STOP_MS, escaped)) break;
    }
    const message =
      'It put itself in the background, where it cannot be supervised, so it was stopped. Keep it in the foreground: ' +
      'leave out any "&" or --daemon, or give it an option such as --foreground or nginx\'s -g "daemon off;".';
    return crashed(new PopulatorError('EXITED', message));
  }

  async #areGoneWithin(ms: number, find: () => ProcessInfo[]): Promise<boolean> {
    for (let waited = 0; find().length > 0; waited += POLL_MS) {
      if (waited >= ms) return false;
      await sleep(POLL_MS);
    }
    return true;
  }

  #leftovers(): ProcessInfo[] {
    const leader = this.#leader;
    if (leader === undefined) return [];
    return startedSince(leader.startedAt).filter(({ pid }) =>
      [textOf(pid, 'environ'), ...openFilesOf(pid)].some((text) => text.includes(this.#mark)),
    );
  }
}

import { crashed, type Exit } from '../../core/child/exit.js';
import type { Owner } from '../../core/child/life.js';
import { hasCode, PopulatorError } from '../../core/errors.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { checkValue } from '../../core/validation/rules.js';
import { IsolatedLife } from '../isolated-life.js';
import { aWord, type Setup } from '../isolation-options.js';
import { ProcessGroup } from '../process/process-group.js';
import { Readiness } from './readiness.js';
import { StderrTail } from './stderr-tail.js';

const NO_CHANNEL = " A command has process.send only with ready: { message: 'ready' }.";

/** What `command` runs. */
export interface CommandSource {
  readonly file: string;
  readonly setup: Setup;
}

export function wordsOf(args: readonly unknown[]): string[] {
  return Array.from(args, (word, index) => {
    checkValue('command', `args[${index}]`, word, aWord);
    return String(word);
  });
}

/** The life of an executable. */
export class CommandLife extends IsolatedLife {
  readonly #source: CommandSource;
  readonly #readiness: Readiness;
  #group: ProcessGroup | undefined;
  #stderr: StderrTail | undefined;

  constructor(owner: Owner, source: CommandSource) {
    super(owner);
    this.#source = source;
    this.#readiness = new Readiness(source.setup.ready, this);
  }

  override kill(outcome?: Exit): void {
    if (this.phase === 'starting' && hasCode(outcome?.error, 'TIMEOUT')) {
      const message = `${outcome.error.message} ${this.#readiness.whyNotReady}`;
      return super.kill(crashed(new PopulatorError('TIMEOUT', message)));
    }
    super.kill(outcome);
  }

  protected onStart(): void {
    this.#launch().catch(this.#fail);
  }

  protected onStop(): void {
    this.#readiness.cancel();
    const group = this.#group;
    if (group === undefined) return this.finish();
    const stop = (): void =>
      this.#source.setup.stopAsGroup === false ? group.stopThroughLeader() : group.stop();
    // Each signal wakes a process, so thousands in one turn would hold up the event loop.
    group.leavePort(() => (sliceIsSpent() ? nextSlice(stop) : stop()));
  }

  protected override onKill(): void {
    this.#readiness.cancel();
    super.onKill();
  }

  /** Only now has all of its output been read. */
  protected override finish(abandoned?: readonly string[]): void {
    const error = this.outcome?.error;
    if (this.alive && hasCode(error, 'EXITED')) {
      const lines = this.#stderr?.lines ?? [];
      if (lines.some((line) => line.includes('process.send is not a function'))) error.message += NO_CHANNEL;
      error.message = [error.message, ...lines].join('\n');
      // Where this library noticed the exit says nothing about its cause.
      error.stack = `${error.name}: ${error.message}`;
    }
    super.finish(abandoned);
  }

  async #launch(): Promise<void> {
    const { file, setup } = this.#source;
    // A template or extraArguments may have added to those that `command` checked.
    const args = wordsOf(this.owner.args);
    await this.#readiness.prepare();
    this.spawnInTurn(() => {
      const group = (this.#group = new ProcessGroup(this, file, args, setup));
      this.attach(group);
      const [, stderr] = group.outputs;
      if (stderr && typeof setup.stdio === 'function') this.#stderr = new StderrTail(stderr);
      if (group.osPid !== undefined) this.#readiness.watch(group, () => this.ready()).catch(this.#fail);
    });
  }

  readonly #fail = (error: unknown): void => {
    if (this.isOpen) this.end(crashed(error));
  };
}

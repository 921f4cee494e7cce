import { inspect } from 'node:util';
import {
  type ChildEvent,
  type ExitEvent,
  type LogFields,
  type Logger,
  type PopulateReport,
  PopulatorError,
} from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { changedSettings } from '../file/changes.js';
import { faultsIn } from '../file/worker-file.js';
import type { LogWriter, Notice } from '../output/log-writer.js';
import type { Career } from './career.js';
import type { Entry } from './listing.js';
import { postponementOf } from './postponed.js';
import type { Secrets } from './secrets.js';

/** Puts what happens into words. It is also the library's logger, for what no event has told already. */
export class Narrator implements Logger {
  /** Those who follow a restart from another terminal. */
  readonly followers = new Set<(notice: Notice) => void>();
  readonly #output: LogWriter;
  readonly #passwords: Secrets;
  readonly #told = new WeakSet<object>();
  #failedEntries: string[] = [];
  #failedPass: string | undefined;

  constructor(output: LogWriter, passwords: Secrets) {
    this.#output = output;
    this.#passwords = passwords;
  }

  /** What kept the latest pass from making the workers as the file says. */
  get problems(): string[] {
    return [...(this.#failedPass?.split('\n') ?? []), ...this.#failedEntries];
  }

  info(event: string, message: string, name?: string): void {
    this.#say({ level: 'info', event, name, message });
  }

  error({ err, repeats }: LogFields, message: string): void {
    const isTold = typeof err !== 'object' || err === null || this.#told.has(err);
    if (!isTold && repeats === undefined) this.#complain('error', message);
  }

  onStart({ id, pid }: ChildEvent): void {
    this.info('start', `${id} started${pid.osPid === undefined ? '' : ` (pid ${pid.osPid})`}`, id);
  }

  onExit({ id, exit, wasReady }: ExitEvent, { entry, lastExit }: Career): void {
    if (exit.reason === 'shutdown') return this.info('exit', `${id} stopped`, id);
    if (exit.reason === 'normal' && wasReady) return this.info('exit', `${id} finished`, id);
    if (exit.reason === 'normal') return this.#complain('exit', `${id} ended before it was ready`, id);
    if (!('error' in exit)) return this.#complain('exit', `${id} was killed`, id);

    const { error } = exit;
    this.#noteTold(error);
    const what = !wasReady ? 'failed to start' : exit.reason === 'killed' ? 'was killed' : 'crashed';
    // A command has printed its own stack, and a crash loop needs its stack only once.
    const isOwnCode = entry.definition.command === undefined && !(error instanceof PopulatorError);
    const why = isOwnCode && lastExit?.error !== messageOf(error) ? inspect(error) : messageOf(error);
    this.#complain('exit', `${id} ${what}: ${why}`, id);
  }

  onReplace(old: Entry, next: Entry, progress: string): void {
    const changed = changedSettings(old.definition, next.definition).join(', ');
    const message = changed
      ? `Replacing ${next.name} (${progress}), for a change in ${changed}`
      : `Restarting ${next.name} (${progress})`;
    this.info('replace', message, next.name);
  }

  onUndo(old: Entry, { entry: { name, definition }, lastExit }: Career): void {
    const why = lastExit ? `failed: ${lastExit.error ?? 'it ended at once.'}` : 'was called off.';
    const isRestart = changedSettings(old.definition, definition).length === 0;
    const what = isRestart ? `The restart of ${name}` : `${name} is back on its old version, as the new one`;
    this.#complain('undo', `${what} ${why}`, name);
  }

  onGiveUp({ name }: Entry): void {
    const message = `${name} stays stopped, as it has used up backoff.maxAttempts. Edit it or restart it.`;
    this.#complain('giveUp', message, name);
  }

  onStop(): void {
    this.info('stop', 'Stopping');
  }

  /** A fault that lasts is told once, and again only after `forgetFaults`. */
  onFailedPass(error: PopulatorError): void {
    this.#noteTold(error);
    const message = `${faultsIn(error)}${error.code === 'NOT_ALIVE' ? '' : '\nNothing was changed.'}`;
    if (message !== this.#failedPass) this.#complain('populateError', message);
    this.#failedPass = message;
  }

  forgetFaults(): void {
    this.#failedPass = undefined;
  }

  /** `keepsOld` says whether an older version of a copy is still running. */
  onReport(report: PopulateReport, keepsOld: (name: string) => boolean): void {
    const problems = new Set<string>();
    for (const failure of report.failed) {
      const { name, error } = failure;
      const note = keepsOld(name) ? `${name} keeps its old version: ` : '';
      const message = postponementOf(failure)?.message ?? note + error.message;
      const isNew = !problems.has(message) && !this.#failedEntries.includes(message);
      // What a life of the worker has failed of was told at its exit.
      const isTold = error.code === 'START_FAILED' && postponementOf(failure) === undefined;
      if (message !== '' && isNew && !isTold) this.#complain('failed', message, name);
      if (message !== '') problems.add(message);
      this.#noteTold(error);
    }

    const counts = (['started', 'replaced', 'stopped'] as const).filter((key) => report[key].length > 0);
    const hasNews = problems.size !== this.#failedEntries.length || this.#failedPass !== undefined;
    if (counts.length > 0 || hasNews) {
      const parts = [...counts.map((key) => `${report[key].length} ${key}`), `${report.unchanged} unchanged`];
      if (report.failed.length > 0) parts.push(`${report.failed.length} not applied`);
      this.info('populate', parts.join(', '));
    }
    this.#failedEntries = [...problems];
    this.#failedPass = undefined;
  }

  #noteTold(error: unknown): void {
    if (typeof error === 'object' && error !== null) this.#told.add(error);
  }

  #complain(event: string, message: string, name?: string): void {
    this.#say({ level: 'error', event, name, message });
  }

  #say(notice: Notice): void {
    const safe = { ...notice, message: this.#passwords.hideIn(notice.message) };
    this.#output.say(safe);
    for (const follow of this.followers) follow(safe);
  }
}

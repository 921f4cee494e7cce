import { inspect } from 'node:util';
import {
  type DynamicSupervisor,
  type EntryEndEvent,
  type ExitEvent,
  type LogFields,
  type Logger,
  type Looper,
  type PopulateReport,
  PopulatorError,
  type ReplaceEvent,
} from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { type Copy, faultsIn } from '../file/worker-file.js';
import type { Level } from '../output/log-format.js';
import type { LogWriter } from '../output/log-writer.js';
import { waitsOf } from '../dependencies.js';
import type { DesiredWorkers } from './desired-workers.js';
import { EnvSecrets } from './env-secrets.js';
import { Secrets } from './secrets.js';
import {
  briefCauseOf,
  type Details,
  isWorkersError,
  problemOf,
  type Quote,
  replacementOf,
} from './sentences.js';

/** What the command needs of a Looper or a Cluster. */
export type WorkerPopulator = Pick<Looper<Copy>, 'describe' | 'restart' | 'send' | 'status'>;

/** A permanent command that finishes on this life gets a hint, once. */
const LIFE_FOR_HINT = 3;

/** Puts what happens into words. It is also the library's logger, for what no event has told already. */
export class Reporter implements Logger {
  /** Those who follow a restart from another terminal. */
  readonly followers = new Set<(line: string) => void>();
  /** Passwords are hidden everywhere. Values of `env` are hidden from other terminals, where a worker quotes them. */
  readonly passwords = new Secrets();
  readonly envValues = new EnvSecrets(process.env);
  readonly #log: LogWriter;
  readonly #desired: DesiredWorkers;
  readonly #told = new WeakSet<object>();
  /** For each copy, the error whose stack was printed last. */
  readonly #traced = new Map<string, string>();
  #populator: WorkerPopulator | undefined;
  #toldProblems = new Set<string>();
  #toldWaits = new Set<string>();
  #failedPass: string | undefined;
  #isStopping = false;

  constructor(log: LogWriter, desired: DesiredWorkers) {
    this.#log = log;
    this.#desired = desired;
  }

  readonly mask: Quote = (words, name) => this.envValues.hideIn(words, name);

  /** What keeps the workers from being as the file says. */
  get problems(): string[] {
    const problems = [
      ...(this.#failedPass?.split('\n') ?? []),
      ...this.#problems(this.mask).keys(),
      ...waitsOf(this.#populator!),
      this.#log.problem ?? [],
    ];
    return problems.flat().map((problem) => this.passwords.hideIn(problem));
  }

  get lostLines(): number {
    return this.#log.lostLines;
  }

  follow(supervisor: DynamicSupervisor, populator: WorkerPopulator): void {
    this.#populator = populator;
    supervisor
      .on('start', ({ id, pid }) =>
        this.info('start', `${id} started${pid.osPid ? ` (pid ${pid.osPid})` : ''}`, id),
      )
      .on('exit', (event) => this.#onExit(event))
      .on('replace', (event) => this.#onReplace(event))
      .on('entryEnd', (event) => this.#onEntryEnd(event))
      .on('populate', (report) => this.#onReport(report))
      .on('populateError', (error) => this.#onFailedPass(error));
  }

  info(event: string, message: string, name?: string): void {
    this.#say('info', event, () => message, name);
  }

  error({ id, err, repeats }: LogFields, message: string): void {
    const isTold = typeof err !== 'object' || err === null || this.#told.has(err);
    if (!isTold && repeats === undefined) this.#say('error', 'error', (quote) => quote(message, id));
  }

  onStop(): void {
    this.#isStopping = true;
    this.info('stop', 'Stopping');
  }

  /** A fault that lasts is told once, and again only after this. */
  forgetFaults(): void {
    this.#failedPass = undefined;
  }

  #onExit({ id, exit, wasReady }: ExitEvent): void {
    if (exit.reason === 'shutdown') return this.info('exit', `${id} stopped`, id);
    if (exit.reason === 'normal' && wasReady) return this.#onFinish(id);
    if (exit.reason === 'normal')
      return this.#say('error', 'exit', () => `${id} ended before it was ready`, id);
    if (!('error' in exit)) return this.#say('error', 'exit', () => `${id} was killed`, id);

    const { error } = exit;
    const details = this.#populator!.describe(id);
    const what = !wasReady ? 'failed to start' : exit.reason === 'killed' ? 'was killed' : 'crashed';
    // A crash loop needs its stack only once.
    const isTraced =
      isWorkersError(error, details) &&
      !(error instanceof PopulatorError) &&
      this.#traced.get(id) !== messageOf(error);
    if (isTraced) this.#traced.set(id, messageOf(error));
    this.#noteTold(error);
    this.#say(
      'error',
      'exit',
      (quote) =>
        `${id} ${what}: ${isTraced ? quote(inspect(error), id) : briefCauseOf(error, details, quote)}`,
      id,
    );
  }

  #onFinish(id: string): void {
    this.info('exit', `${id} finished`, id);
    const { current, restarts } = this.#populator!.describe(id) ?? {};
    const { command, restart = 'permanent', stdin, isFromProcfile } = current?.definition ?? {};
    if (command === undefined || restart !== 'permanent' || restarts !== LIFE_FOR_HINT - 1) return;
    const ofInput = stdin === 'open' ? '' : ' If it ends when its input does, set `stdin: open`.';
    const where = isFromProcfile ? ' That takes a worker file in place of the Procfile.' : '';
    this.info(
      'hint',
      `${id} is started again each time. If it is to run once, set \`restart: transient\`.${ofInput}${where}`,
      id,
    );
  }

  #onReplace(event: ReplaceEvent): void {
    const details = this.#populator!.describe(event.name);
    if (event.phase === 'accepted' || details === undefined || this.#isStopping) return;
    const [level, kind] =
      event.phase === 'begin' ? (['info', 'replace'] as const) : (['error', 'undo'] as const);
    this.#say(level, kind, (quote) => replacementOf(event, details, quote), event.name);
  }

  #onEntryEnd({ name, error }: EntryEndEvent): void {
    this.#noteTold(error);
    if (error?.code !== 'MAX_RESTARTS') return;
    const message = `${name} stays stopped, as it has used up backoff.maxAttempts. Edit it or restart it.`;
    this.#say('error', 'giveUp', () => message, name);
  }

  #onFailedPass(error: PopulatorError): void {
    this.#noteTold(error);
    const message = `${faultsIn(error)}${error.code === 'NOT_ALIVE' ? '' : '\nNothing was changed.'}`;
    if (message !== this.#failedPass && !this.#isStopping) this.#say('error', 'populateError', () => message);
    this.#failedPass = message;
  }

  #onReport(report: PopulateReport): void {
    for (const { error } of report.failed) this.#noteTold(error);
    for (const name of report.stopped) this.#traced.delete(name);
    if (this.#isStopping) return;
    if (report.stopped.length > 0)
      this.#log.recent.keepOnly(new Set(this.#desired.copies.map(({ name }) => name)));
    for (const name of [...report.started, ...report.replaced]) {
      const { state, lastExit } = this.#populator!.describe(name) ?? {};
      if (state === 'starting' && lastExit === undefined)
        this.info('slowStart', `${name} is not ready yet`, name);
    }

    const waits = waitsOf(this.#populator!);
    for (const wait of waits) if (!this.#toldWaits.has(wait)) this.info('wait', wait);
    this.#toldWaits = waits;

    const problems = this.#problems(String);
    for (const [problem, details] of problems) {
      // What a life of the worker has failed of was told at its exit.
      if (this.#toldProblems.has(problem) || details.error?.code === 'START_FAILED') continue;
      this.#say('error', 'failed', (quote) => problemOf(details, quote)!, details.name);
    }
    const isMended = this.#failedPass !== undefined && !this.#desired.isFaulty;
    const counts = (['started', 'replaced', 'stopped'] as const).filter((key) => report[key].length > 0);
    if (counts.length > 0 || isMended || problems.size !== this.#toldProblems.size) {
      const parts = [...counts.map((key) => `${report[key].length} ${key}`), `${report.unchanged} unchanged`];
      const undone = report.failed.length + (report.deferred?.length ?? 0);
      this.info('populate', parts.join(', ') + (undone > 0 ? `, ${undone} not applied` : ''));
    }
    this.#toldProblems = new Set(problems.keys());
    if (isMended) this.#failedPass = undefined;
  }

  #problems(quote: Quote): Map<string, Details> {
    const troubled = this.#populator!.status().filter(
      ({ state }) => state === 'failed' || state === 'deferred',
    );
    return new Map(
      troubled.flatMap(({ name }) => {
        const details = this.#populator!.describe(name)!;
        const problem = problemOf(details, quote);
        return problem === undefined ? [] : [[problem, details] as const];
      }),
    );
  }

  #noteTold(error: unknown): void {
    if (typeof error === 'object' && error !== null) this.#told.add(error);
  }

  #say(level: Level, event: string, sentence: (quote: Quote) => string, name?: string): void {
    this.#log.say({ level, event, name, message: this.passwords.hideIn(sentence(String)) });
    for (const follow of this.followers)
      follow(this.passwords.hideIn(sentence(this.mask)).split('\n', 1)[0]!);
  }
}

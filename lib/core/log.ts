import { Console } from 'node:console';
import { inspect, types } from 'node:util';
import { messageOf } from '../text/describe.js';
import type { SharedContext } from './context/async-context.js';
import { PopulatorError } from './errors.js';
import { callSafely, doNothing, soon } from './promises.js';
import { now, Timer } from './time/clock.js';
import { rule } from './validation/rules.js';

/** The facts of one report. */
export interface LogFields {
  readonly supervisor?: string;
  /** The child. */
  readonly id?: string;
  /** What was thrown, under the key that pino expands. */
  readonly err?: unknown;
  /** On a summary, how many reports it stands for. */
  readonly repeats?: number;
  /** How many messages the child had not handled when it ended. */
  readonly dropped?: number;
}

/** Where reports go. `console` and pino both fit. */
export interface Logger {
  error(fields: LogFields, message: string): unknown;
}

export const aLogger = rule(
  'false, or an object with an error method, such as console',
  (value) => value === false || typeof (value as Partial<Logger> | null)?.error === 'function',
);

const WINDOW_MS = 5000;
const MOST_ALIKE = 5;
const MOST_IN_ALL = 20;
const OTHERS = 'various';

/** @internal Writes reports to a logger, and sums up a storm of them. */
export class Log {
  readonly #logger: Logger | false;
  readonly #context: SharedContext;
  #windowEnd = -Infinity;
  #written = 0;
  readonly #causes = new Map<string, { written: number; held: number }>();
  #summary: Timer | undefined;

  constructor(logger: Logger | false, context: SharedContext) {
    this.#logger = logger;
    this.#context = context;
  }

  /** Whether a report with this cause should be written now. If not, it is counted for the summary. */
  admits(cause: unknown): boolean {
    if (this.#logger === false) return false;
    const time = now();
    if (time >= this.#windowEnd) {
      this.flush();
      this.#windowEnd = time + WINDOW_MS;
    }

    const text = messageOf(cause);
    const isFull = this.#written >= MOST_IN_ALL;
    const key = isFull && !this.#causes.has(text) ? OTHERS : text;
    const tally = this.#causes.get(key) ?? { written: 0, held: 0 };
    this.#causes.set(key, tally);
    if (!isFull && tally.written < MOST_ALIKE) {
      tally.written++;
      this.#written++;
      return true;
    }
    tally.held++;
    this.#summary ??= new Timer(this.#windowEnd - time, () => this.flush()).unref();
    return false;
  }

  /** Reports an error that no caller will see, unless too many like it came just before. */
  report(what: string, fields: LogFields): void {
    if (this.admits(fields.err)) this.write(`${what}: ${messageOf(fields.err)}`, fields);
  }

  /** Reports the messages that `who` had not handled when it ended. */
  reportDropped(who: string, fields: LogFields & { dropped: number }, isExact = true, hint = ''): void {
    if (!this.admits('messages were dropped')) return;
    const count = `${isExact ? '' : 'up to '}${fields.dropped} message${fields.dropped === 1 ? '' : 's'}`;
    this.write(`${who} dropped ${count} that it had not handled when it ended.${hint}`, fields);
  }

  /** The logger is the user's code, so it runs after the change in hand and cannot disturb it. */
  write(message: string, fields: LogFields): void {
    const logger = this.#logger;
    if (logger === false) return;
    const print = (): unknown =>
      logger instanceof Console
        ? logger.error(`[populator] ${message}${traceOf(fields.err)}`)
        : logger.error(fields, message);
    soon(() => void this.#context.run(() => callSafely(print, doNothing)));
  }

  /** Writes the summary of what was held back, and begins a new window. */
  flush(): void {
    for (const [cause, { held }] of this.#causes) {
      if (held > 0) this.write(`${held} more reports were left out. Cause: ${cause}`, { repeats: held });
    }
    this.#causes.clear();
    this.#written = 0;
    this.#windowEnd = -Infinity;
    this.#summary?.cancel();
    this.#summary = undefined;
  }
}

/** The stack of the user's error. Of ours, only that of a failed call says more than the message: where it was made. */
function traceOf(error: unknown): string {
  if (!types.isNativeError(error)) return '';
  if (!(error instanceof PopulatorError)) return `\n${inspect(error).replace(/^/gm, '    ')}`;
  if (error.code === 'START_FAILED') return traceOf(error.cause);
  const isFailedCall = (error.code === 'TIMEOUT' || error.code === 'NOT_ALIVE') && error.id !== undefined;
  return isFailedCall ? (error.stack?.match(/\n +at .*/g)?.join('') ?? '') : '';
}

import { messageOf } from '../../text/describe.js';
import { isFile, LogFile } from './log-file.js';
import { type Entry, LogFormat, type LogStyle, type Notice } from './log-format.js';
import { RecentLog } from './recent-log.js';
import { counted } from './words.js';

/**
 * The log of `run`. It all goes to standard output, in one write a line: with two streams on one slow pipe,
 * a line could be cut in two by another.
 */
export class LogWriter {
  readonly format: LogFormat;
  readonly recent = new RecentLog();
  readonly #file = isFile(1) ? new LogFile(1) : undefined;
  /** How many of the lost lines the log has told of. */
  #toldLost = 0;
  #drained: Promise<void> | undefined;
  #isClosed = false;
  /** Resolves to the error once the reader has gone. A file has none, and may take lines again later. */
  readonly closed: Promise<Error>;

  constructor(style: LogStyle) {
    this.format = new LogFormat(style);
    this.closed = new Promise((resolve) => {
      process.stdout.on('error', (error: Error) => {
        if (this.#file !== undefined) return;
        this.#isClosed = true;
        resolve(error);
      });
    });
  }

  get lostLines(): number {
    return this.#file?.lost ?? 0;
  }

  /** What `status` says of the log, from its first lost line until it takes lines again. */
  get problem(): string | undefined {
    const error = this.#file?.error;
    if (error === undefined) return undefined;
    return `The log cannot be written, and has lost ${counted(this.lostLines, 'line')}: ${messageOf(error)}`;
  }

  /** A line from a worker. While the reader is behind, it gives a promise that holds the worker back. */
  line(name: string, stream: string, line: string): Promise<void> | undefined {
    this.#add({ time: Date.now(), name, stream, line });
    if (this.#isClosed || !process.stdout.writableNeedDrain) return undefined;
    return (this.#drained ??= new Promise<void>((resolve) => {
      const go = (): void => {
        process.stdout.off('drain', go).off('error', go);
        this.#drained = undefined;
        resolve();
      };
      process.stdout.on('drain', go).on('error', go);
    }));
  }

  say(notice: Notice): void {
    this.#add({ time: Date.now(), ...notice });
  }

  #add(entry: Entry): void {
    this.recent.add(entry);
    for (const line of this.format.linesOf(entry)) this.#write(line);
  }

  #write(line: string): void {
    if (this.#file !== undefined) this.#append(this.#file, line);
    else if (!this.#isClosed) process.stdout.write(`${line}\n`);
  }

  #append(file: LogFile, line: string): void {
    const { lost, error } = file;
    const message =
      error && `The log lost ${counted(lost - this.#toldLost, 'line')} here: ${messageOf(error)}`;
    const gap = message
      ? this.format.linesOf({ time: Date.now(), level: 'error', event: 'lostLines', message })
      : [];
    if (file.append([...gap, line].join('\n'))) this.#toldLost = lost;
    else if (!error)
      console.error(`The log cannot be written, but the workers run on: ${messageOf(file.error)}`);
  }
}

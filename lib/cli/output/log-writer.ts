import { messageOf } from '../../text/describe.js';
import { isFile, LogFile } from './log-file.js';
import { counted, printable } from './words.js';

export type Level = 'info' | 'error';

/** One thing that the command has to say. `event` and `name` are for programs that read `--json`. */
export interface Notice {
  readonly level: Level;
  readonly event: string;
  readonly name?: string;
  readonly message: string;
}

const OWN_LABEL = 'populator';
const WIDEST_LABEL = 32;

export const RED = 31;
export const GREEN = 32;
export const YELLOW = 33;
const BOLD = 1;
/** Red is kept for errors. */
const PALETTE = [36, YELLOW, GREEN, 35, 34, 96, 93, 92, 95, 94];

export function paint(colour: number, text: string): string {
  const { NO_COLOR, TERM } = process.env;
  return process.stdout.isTTY && !NO_COLOR && TERM !== 'dumb' ? `\x1b[${colour}m${text}\x1b[0m` : text;
}

/**
 * The log of `run`. It all goes to standard output, in one write a line: with two streams on one slow pipe,
 * a line could be cut in two by another.
 */
export class LogWriter {
  readonly #isJson: boolean;
  readonly #colours = new Map<string, number>();
  readonly #file = isFile(1) ? new LogFile(1) : undefined;
  /** How many of the lost lines the log has told of. */
  #toldLost = 0;
  #width = OWN_LABEL.length;
  #drained: Promise<void> | undefined;
  #isClosed = false;
  /** Resolves to the error once the reader has gone. A file has none, and may take lines again later. */
  readonly closed: Promise<Error>;

  constructor(isJson: boolean) {
    this.#isJson = isJson;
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

  /** Widens the column of names, so that the lines stay aligned. */
  makeRoomFor(name: string): void {
    this.#width = Math.max(this.#width, Math.min(name.length, WIDEST_LABEL));
  }

  /** A line from a worker. While the reader is behind, it gives a promise that holds the worker back. */
  line(name: string, stream: string, line: string): Promise<void> | undefined {
    this.#write(
      this.#isJson ? json({ name, stream, line }) : this.#prefix(name, this.#colourOf(name)) + line,
    );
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
    for (const line of this.#linesOf(notice)) this.#write(line);
  }

  #linesOf(notice: Notice): string[] {
    if (this.#isJson) return [json(notice)];
    return printable(notice.message)
      .split('\n')
      .map((line) => this.#prefix(OWN_LABEL, BOLD) + (notice.level === 'error' ? paint(RED, line) : line));
  }

  #prefix(label: string, colour: number): string {
    return `${paint(colour, `${label.padEnd(this.#width)} |`)} `;
  }

  #colourOf(name: string): number {
    if (!this.#colours.has(name)) this.#colours.set(name, PALETTE[this.#colours.size % PALETTE.length]!);
    return this.#colours.get(name)!;
  }

  #write(line: string): void {
    if (this.#file !== undefined) this.#append(this.#file, line);
    else if (!this.#isClosed) process.stdout.write(`${line}\n`);
  }

  #append(file: LogFile, line: string): void {
    const { lost, error } = file;
    const message =
      error && `The log lost ${counted(lost - this.#toldLost, 'line')} here: ${messageOf(error)}`;
    const gap = message ? this.#linesOf({ level: 'error', event: 'lostLines', message }) : [];
    if (file.append([...gap, line].join('\n'))) this.#toldLost = lost;
    else if (!error)
      console.error(`The log cannot be written, but the workers run on: ${messageOf(file.error)}`);
  }
}

function json(fields: object): string {
  return JSON.stringify({ time: new Date().toISOString(), ...fields });
}

import { printable } from './words.js';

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
  #width = OWN_LABEL.length;
  #drained: Promise<void> | undefined;
  #isClosed = false;
  /** Resolves to the error once nothing more can be written. */
  readonly closed: Promise<Error>;

  constructor(isJson: boolean) {
    this.#isJson = isJson;
    this.closed = new Promise((resolve) => {
      process.stdout.on('error', (error: Error) => {
        this.#isClosed = true;
        resolve(error);
      });
    });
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
    if (this.#isJson) return this.#write(json(notice));
    for (const line of printable(notice.message).split('\n')) {
      this.#write(this.#prefix(OWN_LABEL, BOLD) + (notice.level === 'error' ? paint(RED, line) : line));
    }
  }

  #prefix(label: string, colour: number): string {
    return `${paint(colour, `${label.padEnd(this.#width)} |`)} `;
  }

  #colourOf(name: string): number {
    if (!this.#colours.has(name)) this.#colours.set(name, PALETTE[this.#colours.size % PALETTE.length]!);
    return this.#colours.get(name)!;
  }

  #write(line: string): void {
    if (!this.#isClosed) process.stdout.write(`${line}\n`);
  }
}

function json(fields: object): string {
  return JSON.stringify({ time: new Date().toISOString(), ...fields });
}

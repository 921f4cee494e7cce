import { printable } from './words.js';

export type Level = 'info' | 'error';

/** One thing that the command has to say. `event` and `name` are for programs that read `--json`. */
export interface Notice {
  readonly level: Level;
  readonly event: string;
  readonly name?: string;
  readonly message: string;
}

/** A notice, or a line from a worker. `time` is as from `Date.now`. */
export type Entry = { readonly time: number } & (
  Notice | { readonly name: string; readonly stream: string; readonly line: string }
);

export interface LogStyle {
  readonly json?: boolean;
  readonly timestamps?: boolean;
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

/** How `run` and `logs` print an entry. */
export class LogFormat {
  readonly #style: LogStyle;
  readonly #colours = new Map<string, number>();
  #width = OWN_LABEL.length;

  constructor(style: LogStyle) {
    this.#style = style;
  }

  /** Widens the column of names, so that the lines stay aligned. */
  makeRoomFor(name: string): void {
    this.#width = Math.max(this.#width, Math.min(name.length, WIDEST_LABEL));
  }

  linesOf(entry: Entry): string[] {
    if (this.#style.json) return [JSON.stringify({ ...entry, time: new Date(entry.time).toISOString() })];
    if ('line' in entry) return [this.#prefix(entry, entry.name, this.#colourOf(entry.name)) + entry.line];
    const prefix = this.#prefix(entry, OWN_LABEL, BOLD);
    return printable(entry.message)
      .split('\n')
      .map((line) => prefix + (entry.level === 'error' ? paint(RED, line) : line));
  }

  #prefix({ time }: Entry, label: string, colour: number): string {
    const stamp = this.#style.timestamps ? `${new Date(time).toISOString()} ` : '';
    return `${stamp}${paint(colour, `${label.padEnd(this.#width)} |`)} `;
  }

  #colourOf(name: string): number {
    if (!this.#colours.has(name)) this.#colours.set(name, PALETTE[this.#colours.size % PALETTE.length]!);
    return this.#colours.get(name)!;
  }
}

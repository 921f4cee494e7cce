// The one door by which users' names and errors reach the page. It also bounds the size of what is kept and sent.
import type { Exit } from '../../core/child/exit.js';
import { messageOf } from '../../text/describe.js';
import { hideValues } from '../../text/hide-values.js';
import type { Shown } from './protocol.js';

const LONGEST_NAME = 120;
const LONGEST_MESSAGE = 400;
const LONGEST_DETAIL = 4000;
/** Far more is redacted than is shown, so that the first cut leaves no half of a secret in view. */
const LONGEST_REDACTED = 32_000;
const MOST_CAUSES = 3;

/** `id` is that of the child, or the name of the entry, that the text is about. A failed pass has none. */
export type Redact = (text: string, about: { readonly id: string | undefined }) => string;

function cut(text: string, length: number): Shown {
  // A copy, as a slice would keep the whole of a long text in memory.
  return (text.length > length ? structuredClone(`${text.slice(0, length)}…`) : text) as Shown;
}

export const shortName = (name: string): Shown => cut(name, LONGEST_NAME);

export const labelOf = ({ id, name }: { id: string; name: string | undefined }): Shown =>
  shortName(name === undefined || name === id ? id : `${id} (${name})`);

/** Marks the page's own words. What they quote must have come through this file. */
export const words = (parts: TemplateStringsArray, ...quoted: (Shown | number)[]): Shown =>
  String.raw({ raw: parts }, ...quoted.map((value) => value.toLocaleString('en'))) as Shown;

export const joined = (texts: Shown[], separator: string): Shown => texts.join(separator) as Shown;

/** Words an error by its message and stack alone: its other properties may hold arguments or state. Never throws. */
export class ErrorTexts {
  readonly #redact: Redact;

  constructor(redact: Redact = String) {
    this.#redact = redact;
  }

  message(error: unknown, id: string | undefined): Shown {
    return cut(this.fullMessage(error, id), LONGEST_MESSAGE);
  }

  /** With room for the last lines of a command. */
  fullMessage(error: unknown, id: string | undefined): Shown {
    return this.#finish(() => bareMessage(error), id);
  }

  /** With the stacks of its causes. */
  stack(error: unknown, id: string): Shown | undefined {
    return this.#finish(() => stacksOf(error).join('\nCaused by: '), id) || undefined;
  }

  /** As `crashed: no route`. */
  exit(exit: Exit, id: string | undefined): Shown {
    return 'error' in exit ? words`${reasonOf(exit)}: ${this.message(exit.error, id)}` : reasonOf(exit);
  }

  /** Whether the message has this lowercase text. What is hidden is not found, or a search could guess at it. */
  mentions(error: unknown, id: string, text: string): boolean {
    // The first test spares most errors the cost of the second.
    const has = (message: string): boolean => message.toLowerCase().includes(text);
    return has(messageOf(error).slice(0, LONGEST_REDACTED)) && has(this.fullMessage(error, id));
  }

  #finish(read: () => string, id: string | undefined): Shown {
    try {
      const redacted: unknown = this.#redact(read().slice(0, LONGEST_REDACTED), { id });
      if (typeof redacted !== 'string') return words`(redact did not return a string)`;
      return cut(hideValues(cut(redacted, 2 * LONGEST_DETAIL)), LONGEST_DETAIL);
    } catch {
      return words`(this error could not be read, or redact threw)`;
    }
  }
}

/** A supervisor that gives up exits `shutdown`, which would read as if all were well. */
export function reasonOf(exit: Exit): Shown {
  return (exit.reason === 'shutdown' && 'error' in exit ? 'gave up' : exit.reason) as Shown;
}

function bareMessage(error: unknown): string {
  if (typeof error !== 'object' || error === null || error instanceof Error) return messageOf(error);
  const { message } = error as { message?: unknown };
  return typeof message === 'string' && message !== '' ? message : 'an object that is not an Error';
}

function stacksOf(error: unknown, depth = 0): string[] {
  const { stack, cause } = (error ?? {}) as { stack?: unknown; cause?: unknown };
  if (typeof stack !== 'string' || depth > MOST_CAUSES) return [];
  return [stack, ...stacksOf(cause, depth + 1)];
}

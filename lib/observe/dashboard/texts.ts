// Users' names and errors, cut to a size that bounds what is kept and sent.
import type { Exit } from '../../core/child/exit.js';
import { messageOf } from '../../text/describe.js';

const LONGEST_NAME = 120;
const LONGEST_MESSAGE = 400;
const LONGEST_STACK = 4000;
/** Far more is redacted than is shown, so that the first cut leaves no half of a secret in view. */
const LONGEST_REDACTED = 32_000;
const MOST_CAUSES = 3;

/** The library's own `NO_HANDLER` error quotes the message, and messages are never shown. */
const QUOTED_MESSAGE = /( has no handler for ).*/g;

function cut(text: string, length: number): string {
  // A copy, as a slice would keep the whole of a long text in memory.
  return text.length > length ? structuredClone(`${text.slice(0, length)}…`) : text;
}

export const shortName = (name: string): string => cut(name, LONGEST_NAME);

export const labelOf = ({ id, name }: { id: string; name: string | undefined }): string =>
  shortName(name === undefined || name === id ? id : `${id} (${name})`);

/** Words an error by its message and stack alone: its other properties may hold arguments or state. Never throws. */
export class ErrorTexts {
  readonly #redact: (text: string) => string;

  constructor(redact: (text: string) => string = String) {
    this.#redact = redact;
  }

  message(error: unknown): string {
    return this.#finish(() => bareMessage(error), LONGEST_MESSAGE);
  }

  /** With the stacks of its causes. */
  stack(error: unknown): string | undefined {
    return this.#finish(() => stacksOf(error).join('\nCaused by: '), LONGEST_STACK) || undefined;
  }

  /** As `crashed: no route`. */
  exit(exit: Exit): string {
    return 'error' in exit ? `${reasonOf(exit)}: ${this.message(exit.error)}` : exit.reason;
  }

  #finish(read: () => string, length: number): string {
    try {
      const text = read().slice(0, LONGEST_REDACTED).replace(QUOTED_MESSAGE, '$1a message.');
      const redacted: unknown = this.#redact(text);
      return typeof redacted === 'string' ? cut(redacted, length) : '(redact did not return a string)';
    } catch {
      return '(this error could not be read, or redact threw)';
    }
  }
}

/** A supervisor that gives up exits `shutdown`, which would read as if all were well. */
export function reasonOf(exit: Exit): string {
  return exit.reason === 'shutdown' && 'error' in exit ? 'gave up' : exit.reason;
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

import { inspect } from 'node:util';

/** Any value, short and on one line, for an error message. */
export function show(value: unknown): string {
  try {
    const text = typeof value === 'string' ? JSON.stringify(value) : inspect(value, { depth: 1 });
    // A pool or a URL that is given in the wrong place must not bring its password into a log.
    const line = text
      .slice(0, 2000)
      .replace(/\s*\n\s*/g, ' ')
      .replace(/(:\/\/[^\s:/]*:)\S*@/g, '$1***@')
      .replace(/(password: )'[^']*'/g, "$1'***'");
    return line.length > 200 ? `${line.slice(0, 200)}...` : line;
  } catch {
    return 'a value that cannot be shown';
  }
}

/** The message of whatever was thrown, be it no error at all. Never throws. */
export function messageOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  try {
    const { message } = thrown as Error;
    if (typeof message === 'string' && message !== '') return message;
    if (thrown instanceof AggregateError && thrown.errors.length > 0) return messageOf(thrown.errors[0]);
    if (thrown instanceof Error) return String(thrown.name);
  } catch {
    // It is null or undefined, or a getter threw.
  }
  return show(thrown);
}

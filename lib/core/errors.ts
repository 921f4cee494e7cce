import { inspect, types } from 'node:util';
import type { Pid } from './child/pid.js';

/** What went wrong, for programs to branch on. */
export type ErrorCode =
  | 'INVALID_OPTION'
  | 'START_FAILED'
  | 'ALREADY_STARTED'
  | 'ALREADY_PRESENT'
  | 'RESTARTING'
  | 'NOT_FOUND'
  | 'NAME_TAKEN'
  | 'MAX_CHILDREN'
  | 'MAX_RESTARTS'
  | 'NOT_ALIVE'
  | 'NO_HANDLER'
  | 'TIMEOUT'
  | 'MAILBOX_FULL'
  | 'UNHEALTHY'
  | 'EXITED'
  | 'SOURCE_FAILED'
  | 'INVALID_DESIRED'
  | 'TOO_MANY_REMOVALS'
  | 'DATABASE_FAILED'
  | 'LEASE_LOST';

/**
 * Every error that this library raises.
 *
 * @example
 * if (error instanceof PopulatorError && error.code === 'ALREADY_STARTED') return error.pid;
 */
export class PopulatorError extends Error {
  readonly code: ErrorCode;
  /** The child that the error is about. */
  declare readonly id?: string;
  /** With `ALREADY_STARTED` and `NAME_TAKEN`, the one that is there already. */
  declare readonly pid?: Pid;

  constructor(code: ErrorCode, message: string, details: { cause?: unknown; id?: string; pid?: Pid } = {}) {
    super(message, details);
    this.code = code;
    if (details.id !== undefined) this.id = details.id;
    if (details.pid !== undefined) this.pid = details.pid;
  }

  static {
    this.prototype.name = 'PopulatorError';
  }
}

/** @internal */
export function hasCode(error: unknown, code: ErrorCode): error is PopulatorError {
  // Anything may have been thrown, and instanceof itself throws on some proxies.
  return types.isNativeError(error) && error instanceof PopulatorError && error.code === code;
}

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

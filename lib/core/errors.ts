import { types } from 'node:util';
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
  | 'UNSUPPORTED'
  | 'SOURCE_FAILED'
  | 'INVALID_DESIRED'
  | 'TOO_MANY_REMOVALS'
  | 'DATABASE_FAILED'
  | 'LEASE_LOST'
  | 'CONNECTION_LOST';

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
  /** With `START_FAILED`, true for a new version that got through its start, but not through its trial. */
  declare readonly wasReady?: boolean;
  /** With the `TIMEOUT` of a job or task, the option whose time ran out. */
  declare readonly limit?: 'timeout' | 'queueTimeout' | 'runTimeout';
  /** For a list that was refused: what is wrong, without the place and the outcome that `message` adds. */
  declare readonly problem?: string;
  /** The file that the `problem` is in, as its path was given. */
  declare readonly file?: string;
  /** The line of that file, from 1, where it is known. */
  declare readonly line?: number;

  constructor(
    code: ErrorCode,
    message: string,
    details: {
      cause?: unknown;
      id?: string;
      pid?: Pid;
      wasReady?: boolean;
      limit?: PopulatorError['limit'];
      problem?: string;
      file?: string;
      line?: number;
    } = {},
  ) {
    super(message, details);
    this.code = code;
    if (details.id !== undefined) this.id = details.id;
    if (details.pid !== undefined) this.pid = details.pid;
    if (details.wasReady !== undefined) this.wasReady = details.wasReady;
    if (details.limit !== undefined) this.limit = details.limit;
    if (details.problem !== undefined) this.problem = details.problem;
    if (details.file !== undefined) this.file = details.file;
    if (details.line !== undefined) this.line = details.line;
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

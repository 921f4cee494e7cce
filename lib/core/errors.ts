import { types } from 'node:util';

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

/** What an error may say beside its code. pid.ts adds `pid`, so that this file depends on no other. */
export interface ErrorDetails {
  /** The child that the error is about. */
  readonly id?: string;
  /** With `START_FAILED`, true for a new version that got through its start, but not through its trial. */
  readonly wasReady?: boolean;
  /** With the `TIMEOUT` of a job or task, the option whose time ran out. */
  readonly limit?: 'timeout' | 'queueTimeout' | 'runTimeout';
  /** For a list that was refused: what is wrong, without the place and the outcome that `message` adds. */
  readonly problem?: string;
  /** The file that the `problem` is in, as its path was given. */
  readonly file?: string;
  /** The line of that file, from 1, where it is known. */
  readonly line?: number;
}

const DETAILS = ['id', 'pid', 'wasReady', 'limit', 'problem', 'file', 'line'] as const;

/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-empty-object-type */
export interface PopulatorError extends ErrorDetails {}

/**
 * Every error that this library raises.
 *
 * @example
 * if (error instanceof PopulatorError && error.code === 'ALREADY_STARTED') return error.pid;
 */
export class PopulatorError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, details: ErrorDetails & { cause?: unknown } = {}) {
    super(message, details);
    this.code = code;
    for (const key of DETAILS) if (details[key] !== undefined) Object.assign(this, { [key]: details[key] });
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

import type { ErrorCode } from '../../core/errors.js';

/** What is wrong with a file. `fromFile` adds which file, and makes it a PopulatorError. */
export class Fault extends Error {
  readonly code: ErrorCode;
  readonly line: number | undefined;

  constructor(code: ErrorCode, problem: string, line?: number, details?: ErrorOptions) {
    super(problem, details);
    this.code = code;
    this.line = line;
  }
}

/** The file cannot be read or parsed. */
export function unreadable(problem: string, line?: number, details?: ErrorOptions): Fault {
  return new Fault('SOURCE_FAILED', problem, line, details);
}

/** The file parses, but does not hold a sound list. */
export function misshapen(problem: string, line?: number): Fault {
  return new Fault('INVALID_DESIRED', problem, line);
}

/** An empty file is most often one that is about to be written, so it never means "stop all". */
export class EmptyFile extends Fault {
  constructor() {
    super('SOURCE_FAILED', 'the file is empty, or holds only comments.');
  }
}

import { type ErrorCode, PopulatorError } from '../core/errors.js';
import { messageOf, show } from '../text/describe.js';

interface Details {
  readonly file?: string;
  readonly line?: number;
  /** The position in the list, from 1, for where no line is known. */
  readonly entry?: number;
  readonly cause?: unknown;
}

/** The error for a list that is refused whole. `problem` is one or more sentences. */
export function listRefused(code: ErrorCode, problem: string, details: Details = {}): PopulatorError {
  return new PopulatorError(code, `${prefixOf(details)}${problem} Nothing was changed.`, {
    ...details,
    problem,
  });
}

/** The error for a callback that threw while it looked at the list. */
export function callbackFailed(callback: string, subject: unknown, cause: unknown): PopulatorError {
  return listRefused('INVALID_DESIRED', `${callback} failed for ${show(subject)}: ${sentence(cause)}`, {
    cause,
  });
}

export function sentence(error: unknown): string {
  return messageOf(error).replace(/\.?$/, '.');
}

function prefixOf({ file, line, entry }: Details): string {
  if (line !== undefined) return `${file}:${line}: `;
  if (entry !== undefined) return `${file ?? 'desiredChildren'}, entry ${entry}: `;
  return file === undefined ? '' : `${file}: `;
}

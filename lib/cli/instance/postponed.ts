import type { PopulateReport } from '../../index.js';

/**
 * Thrown for an entry that is not to be applied yet, which leaves its copy as it is. The file has changed
 * since the pass read it, another copy still has the port, or a sibling has failed with this version.
 */
export class Postponed extends Error {
  readonly why: 'outdated' | 'port' | 'sibling';

  constructor(why: Postponed['why'], message = '') {
    super(message);
    this.why = why;
  }
}

export function postponementOf({ error }: PopulateReport['failed'][number]): Postponed | undefined {
  return error.cause instanceof Postponed ? error.cause : undefined;
}

/** Whether another pass, made at once, would get further. */
export function isUnfinished({ failed, replaced, stopped }: PopulateReport): boolean {
  const reasons = failed.map((failure) => postponementOf(failure)?.why);
  return reasons.includes('outdated') || (reasons.includes('port') && replaced.length + stopped.length > 0);
}

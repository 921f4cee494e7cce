import type { TransferList } from '../../core/messaging/envelope.js';
import type { Ticket } from '../../isolation/channel/job-offer.js';
import { QueuedJob } from '../jobs/queued-job.js';
import type { Member } from './member.js';

/** A call or send to a Pool. */
export class Job extends QueuedJob {
  readonly transfer: TransferList | undefined;
  /** The child that has it. */
  member: Member | undefined;
  /** Set while the job is on offer to threads, or is with the thread that claimed it. */
  ticket: Ticket | undefined;
  /** How often a child has ended without beginning on it, while the pool drains. */
  returns = 0;

  constructor(message: unknown, timeout: number, transfer: TransferList | undefined) {
    super(message, timeout);
    this.transfer = transfer;
  }
}

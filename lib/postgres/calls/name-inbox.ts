import type { Life } from '../../core/child/life.js';
import { doNothing } from '../../core/promises.js';
import { Inbox } from '../../core/messaging/inbox.js';

/** The messages for one entry of a Cluster. While its child is not running here, they go back to their senders. */
export class NameInbox extends Inbox {
  readonly id: string;
  protected readonly maxMailbox: number;
  protected readonly onArrival = doNothing;
  readonly #runningLife: () => Life | undefined;
  readonly #onEmpty: () => void;

  constructor(cluster: Life, name: string, runningLife: () => Life | undefined, onEmpty: () => void) {
    super(cluster);
    this.id = name;
    this.maxMailbox = runningLife()!.owner.spec.maxMailbox;
    this.#runningLife = runningLife;
    this.#onEmpty = onEmpty;
  }

  override deliver(): void {
    if (this.recipient === undefined) this.refuseAll((envelope) => envelope.isTaken);
    super.deliver();
  }

  protected get recipient(): Life | undefined {
    return this.#runningLife();
  }

  protected onEmpty(): void {
    this.#onEmpty();
  }
}

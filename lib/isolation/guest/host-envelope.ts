import { Envelope } from '../../core/messaging/envelope.js';
import type { Ticket } from '../channel/job-offer.js';
import type { Delivery } from '../channel/protocol.js';
import { notCloneable } from '../serialization/serialize.js';

/** The life in a guest that a host's message is for. */
export interface Replier {
  onAnswer(envelope: HostEnvelope, reply: unknown): void;
  onFailure(envelope: HostEnvelope, error: unknown): void;
}

/** A message from the host, as against one that the child has sent itself. */
export class HostEnvelope extends Envelope {
  readonly type: Delivery;
  /** What its reply is to move to the host. */
  moved: Set<object> | undefined;
  /** Of a job that was claimed from an offer. */
  ticket: Ticket | undefined;
  readonly #replier: Replier;

  constructor(replier: Replier, type: Delivery, serial: number, message: unknown) {
    super(message);
    this.#replier = replier;
    this.type = type;
    this.serial = serial;
  }

  override get isJob(): boolean {
    return this.type === 'job';
  }

  override answer(reply: unknown): void {
    this.#replier.onAnswer(this, reply);
  }

  override fail(error: unknown): void {
    this.#replier.onFailure(this, error);
  }
}

/** Takes the place of a message in the mailbox, so that it is refused in its turn. */
export class UnreadableMessage {
  readonly error: unknown;

  constructor(cause: unknown) {
    this.error = notCloneable('The message', cause);
  }
}

import { Envelope } from '../../core/messaging/envelope.js';
import { notCloneable } from '../serialization/serialize.js';

/** The life in a guest that a host's message is for. */
export interface Replier {
  onAnswer(envelope: HostEnvelope, reply: unknown): void;
  onFailure(envelope: HostEnvelope, error: unknown): void;
}

/** A message from the host, as against one that the child has sent itself. */
export class HostEnvelope extends Envelope {
  readonly type: 'send' | 'call';
  readonly #replier: Replier;

  constructor(replier: Replier, type: HostEnvelope['type'], serial: number, message: unknown) {
    super(message);
    this.#replier = replier;
    this.type = type;
    this.serial = serial;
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

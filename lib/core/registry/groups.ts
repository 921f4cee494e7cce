import { show } from '../../text/describe.js';
import type { Life } from '../child/life.js';
import type { Pid } from '../child/pid.js';
import { hasCode } from '../errors.js';

/** Names with many holders. A group is there for as long as it has members. */
export class Groups {
  /** For each group, its members in the order they joined, each with what unhooks it from the member's exit. */
  readonly #groups = new Map<string, Map<Life, () => void>>();

  join(group: string, life: Life): void {
    let members = this.#groups.get(group);
    if (!life.alive || members?.has(life)) return;
    if (members === undefined) this.#groups.set(group, (members = new Map<Life, () => void>()));
    members.set(
      life,
      life.onExit(() => this.leave(group, life)),
    );
  }

  leave(group: string, life: Life): void {
    const members = this.#groups.get(group);
    members?.get(life)?.();
    if (members?.delete(life) && members.size === 0) this.#groups.delete(group);
  }

  members(group: string): Pid[] {
    return Array.from(this.#groups.get(group)?.keys() ?? [], (life) => life.pid);
  }

  /** Returns how many members took the message. */
  broadcast(group: string, message: unknown): number {
    let taken = 0;
    for (const life of this.#groups.get(group)?.keys() ?? []) {
      try {
        if (life.send(message)) taken++;
      } catch (error) {
        if (!hasCode(error, 'MAILBOX_FULL')) life.report(`has missed a broadcast to ${show(group)}`, error);
      }
    }
    return taken;
  }
}

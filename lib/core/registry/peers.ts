import { show } from '../../text/describe.js';
import type { Life } from '../child/life.js';
import { lifeOf } from '../child/pid.js';
import { asCaller } from '../messaging/caller.js';
import type { Address, CallByNameOptions } from './address.js';
import { callTo, holderOf, notFound, sendTo } from './by-name.js';

/** What the code of a child can do to others in its tree's registry. In a thread or fork, it asks the host. */
export interface Peers {
  join(life: Life, group: string): void;
  leave(life: Life, group: string): void;
  send(life: Life, to: Address, message: unknown): Promise<boolean>;
  /** May throw as well as reject. */
  call(life: Life, to: Address, message: unknown, options: CallByNameOptions | undefined): Promise<unknown>;
  broadcast(life: Life, group: string, message: unknown): Promise<number>;
}

export const localPeers: Peers = {
  join: (life, group) => life.scope.names.groups.join(group, life),
  leave: (life, group) => life.scope.names.groups.leave(group, life),
  send(life, to, message) {
    try {
      if (sendTo(life.scope.names, to, message)) return Promise.resolve(true);
      const holder = holderOf(life.scope.names, to);
      throw holder === undefined ? notFound(to) : lifeOf(holder).notAlive();
    } catch (error) {
      // Few await a send, and a rejection that nobody awaits would end the process.
      life.report(`could not send to ${show(to)}`, error);
      return Promise.resolve(false);
    }
  },
  call: (life, to, message, options) => asCaller(life, () => callTo(life.scope.names, to, message, options)),
  broadcast: (life, group, message) => Promise.resolve(life.scope.names.groups.broadcast(group, message)),
};

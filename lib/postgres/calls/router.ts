import { DEFAULT_CALL_TIMEOUT } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { hasCode, PopulatorError } from '../../core/errors.js';
import { knownCaller } from '../../core/messaging/caller.js';
import type { TransferList } from '../../core/messaging/envelope.js';
import { PID_REQUEST } from '../../core/messaging/inbox.js';
import { Deferred } from '../../core/promises.js';
import type { Keys } from '../../core/registry/keys.js';
import { now, Timer, within } from '../../core/time/clock.js';
import { messageOf, show } from '../../text/describe.js';
import type { CallSettings, KeyLocation } from './call-settings.js';
import type { ClusterHost } from './local-children.js';
import { Network } from './network.js';
import { MOST_MESSAGES, type Peer, RemotePeer } from './peer.js';
import { Outgoing, Route, type Routing } from './route.js';

/** While messages wait for a holder, the database is asked this often, and less often as the wait goes on. */
const POLL_MS = { first: 25, last: 250 };

/** Takes each message of this host to the holder of its key, and finds that holder. */
export class Router implements Keys, Routing {
  readonly life: ClusterHost;
  readonly network: Network;
  unsent = 0;
  readonly #routes = new Map<Route['to'], Route>();
  readonly #waiting = new Set<Route>();
  #poll: Timer | undefined;
  /** Set once the host takes no more messages, and resolved once it has none left. */
  #drained: Deferred<void> | undefined;

  constructor(life: ClusterHost, settings: CallSettings) {
    this.life = life;
    this.network = new Network(life, settings);
    this.network.onChange = (isFresh) => this.#flushWaiting(isFresh);
  }

  sendTo(key: string, message: unknown): boolean {
    if (this.#drained !== undefined) return false;
    const route = this.#routeFor(key, true);
    route.send(new Outgoing(route, 'send', key, message, Infinity));
    return true;
  }

  callTo(
    key: string,
    message: unknown,
    timeout: number,
    signal?: AbortSignal,
    transfer?: TransferList,
  ): Promise<unknown> {
    if (this.#drained !== undefined) throw this.life.notAlive();
    const route = this.#routeFor(key, false);
    const outgoing = new Outgoing(route, 'call', key, message, timeout);
    outgoing.caller = knownCaller();
    if (transfer?.length) outgoing.transfer = transfer;
    return route.call(outgoing, signal);
  }

  whereis(key: string): Pid | undefined {
    return this.network.children.whereis(key);
  }

  waitFor(key: string, timeout: number): Promise<Pid> {
    return this.callTo(key, PID_REQUEST, timeout) as Promise<Pid>;
  }

  locate(key: string): KeyLocation | undefined {
    const { children, directory, endpoint } = this.network;
    const name = children.nameOf(key);
    const token = this.life.tokenOf(name);
    if (token !== undefined) return { host: endpoint.host, isLocal: true, token };
    const holder = directory.holderOf(name);
    if (holder === undefined || holder.id === endpoint.id) return undefined;
    return { host: holder.host, isLocal: false, token: directory.tokenOf(name) };
  }

  /** A host that cannot be reached, or does not answer in time, counts for none. */
  async broadcast(group: string, message: unknown): Promise<number> {
    if (this.#drained !== undefined) return 0;
    const { children, remotePeers } = this.network;
    const asked = remotePeers.map((peer) => {
      const route = this.#routes.get(peer) ?? this.#routes.set(peer, new Route(this, peer)).get(peer)!;
      const count = route.call(new Outgoing(route, 'broadcast', group, message, DEFAULT_CALL_TIMEOUT));
      return count.catch((error) => (hasCode(error, 'INVALID_OPTION') ? Promise.reject(error) : 0));
    });
    const here = children.broadcast(group, message);
    return ((await Promise.all(asked)) as number[]).reduce((sum, count) => sum + count, here);
  }

  /** Resolves once its messages have had their responses, or after `ms`, and its connections are closed. */
  async close(ms: number): Promise<void> {
    this.#drained ??= new Deferred();
    if (this.#routes.size > 0 && ms > 0) await within(ms, this.#drained.promise);
    for (const route of this.#routes.values()) route.close();
    this.#poll?.cancel();
    await this.network.close();
  }

  peerOf({ to: name }: Route, isFresh: boolean): Peer | undefined {
    if (name instanceof RemotePeer) {
      name.checkReachable();
      return name;
    }
    const { life, network } = this;
    if (life.tokenOf(name) !== undefined) return network.local;
    const { directory, endpoint } = network;
    const holder = directory.holderOf(name);
    const isElsewhere = holder !== undefined && holder.id !== endpoint.id;
    if (isElsewhere && holder.address !== null) return network.peerOf(holder.id);
    if (!isFresh) return undefined;
    if (isElsewhere) {
      const problem = `${show(name)} is held by the host ${show(holder.host)}, which takes no calls.`;
      throw new PopulatorError('UNSUPPORTED', `${problem} It needs listen, and a release that has it.`, {
        id: name,
      });
    }
    if (!life.isOpen && !directory.hosts.some(({ id, isTaking }) => isTaking && id !== endpoint.id))
      throw life.notAlive();
    if (directory.has(name) || life.mayList(name)) return undefined;
    const problem = `${show(name)} is not on the list of the cluster ${show(life.identity.cluster)}.`;
    throw new PopulatorError('NOT_FOUND', problem, { id: name });
  }

  drainingPeerOf({ to: name }: Route): Peer | undefined {
    const { children, local } = this.network;
    return typeof name === 'string' && children.drainingShardOf(name) ? local : undefined;
  }

  whyUndelivered(route: Route): string {
    const peer = typeof route.to === 'string' ? this.peerOf(route, false) : route.to;
    const { fault } = this.network.directory;
    if (!(peer instanceof RemotePeer))
      return fault === undefined ? 'no host was running it.' : messageOf(fault);
    if (peer.fault !== undefined) return `${peer.label} cannot be reached: ${peer.fault.message}`;
    return `${peer.label} was not ready for it.`;
  }

  retry(route: Route): void {
    this.#waiting.add(route);
    if (this.#poll === undefined) this.life.scope.context.run(() => this.#pollSince(now()));
  }

  onEmpty(route: Route): void {
    if (this.#routes.get(route.to) === route) this.#routes.delete(route.to);
    this.#waiting.delete(route);
    if (this.#routes.size === 0) this.#drained?.resolve();
  }

  /** A call that has to wait is bounded by its timeout. A send has none, so it is not queued for a host that lags. */
  #routeFor(key: string, isSend: boolean): Route {
    const name = this.network.children.nameOf(key);
    const route = this.#routes.get(name) ?? new Route(this, name);
    if (isSend || this.unsent >= MOST_MESSAGES) {
      const peer = this.peerOf(route, false);
      if (peer instanceof RemotePeer && peer.isFull) throw this.#mailboxFull(key, `for ${peer.label}`);
      if (this.unsent >= MOST_MESSAGES && (route.isWaiting || !peer?.isReady()))
        throw this.#mailboxFull(key, 'for their holders');
    }
    this.#routes.set(name, route);
    return route;
  }

  #mailboxFull(key: string, where: string): PopulatorError {
    const message = `${show(this.life.owner.id)} cannot take a message to ${show(key)}: too many wait ${where}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id: key });
  }

  #pollSince(began: number): void {
    this.#poll = new Timer(Math.min(POLL_MS.first + (now() - began) / 10, POLL_MS.last), () => {
      this.#flushWaiting(false);
      if (this.#waiting.size > 0) this.#pollSince(began);
      else this.#poll = undefined;
    });
    void this.network.directory.refresh();
  }

  #flushWaiting(isFresh: boolean): void {
    for (const route of [...this.#waiting]) {
      this.#waiting.delete(route);
      route.flush(isFresh);
    }
  }
}

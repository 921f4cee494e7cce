import { randomUUID } from 'node:crypto';
import { Deferred } from '../../core/promises.js';
import { within } from '../../core/time/clock.js';
import type { ClusterStore } from '../cluster/store/cluster-store.js';
import { type CallSettings, formatAddress } from './call-settings.js';
import { Directory } from './directory.js';
import { Listener, type ListeningHost } from './listener.js';
import { type ClusterHost, LocalChildren } from './local-children.js';
import { type CallingHost, LocalPeer, RemotePeer } from './peer.js';
import type { Endpoint } from './protocol.js';
import { keyFrom } from './tls.js';

/** How long a start waits for the other hosts to say hello. A frozen host must not hold up the start. */
const HELLO_MS = 1000;

/** This host's place among the others: its port, its connections, and what it knows of who holds what. */
export class Network implements ListeningHost, CallingHost {
  readonly life: ClusterHost;
  readonly children: LocalChildren;
  readonly directory: Directory;
  readonly local: LocalPeer;
  endpoint: Endpoint;
  key!: Buffer;
  /** Hears that a holder may have become known or ready. `isFresh` if the database has just been read. */
  onChange: (isFresh: boolean) => void = () => {};
  readonly #settings: CallSettings;
  readonly #peers = new Map<string, RemotePeer>();
  /** A call may come before the tables are open. The directory's read then waits for them. */
  readonly #store = new Deferred<ClusterStore>();
  #listener: Listener | undefined;
  #isClosed = false;

  constructor(life: ClusterHost, settings: CallSettings) {
    this.life = life;
    this.#settings = settings;
    this.endpoint = { id: randomUUID(), host: life.identity.host, address: null };
    this.children = new LocalChildren(life, settings.shards);
    // The last host to stop handles what it has accepted from itself, as a KeyedSupervisor does.
    this.local = new LocalPeer(this.children, () => life.isOpen || life.hasOtherTakers);
    this.directory = new Directory(
      async (since) => (await this.#store.promise).whoHoldsWhat(since),
      () => this.#onRead(),
    );
  }

  get lease(): number {
    return this.life.identity.lease;
  }

  /** Called before the host joins. */
  async open(store: ClusterStore): Promise<void> {
    const { listen, advertise, secret, shards } = this.#settings;
    this.key = keyFrom(await store.settleCalls(shards, secret), this.life.identity.cluster);
    this.#store.resolve(store);
    if (listen === undefined) return;
    const listener = new Listener(this, this.key);
    const bound = await listener.open(listen);
    if (this.#isClosed) return listener.close();
    this.#listener = listener;
    const address = formatAddress({ host: (advertise ?? bound).host, port: advertise?.port || bound.port });
    store.endpoint = this.endpoint = { ...this.endpoint, address };
  }

  /** Called once the host has joined. */
  async greetOthers(): Promise<void> {
    await this.directory.refresh();
    await within(HELLO_MS, Promise.all(this.remotePeers.map((peer) => peer.connect())));
  }

  /** The other hosts that listen. */
  get remotePeers(): RemotePeer[] {
    return [...this.directory.endpoints.keys()].flatMap((id) => this.peerOf(id) ?? []);
  }

  peerOf(id: string): RemotePeer | undefined {
    const endpoint = this.directory.endpoints.get(id);
    if (endpoint === undefined || id === this.endpoint.id || this.#isClosed) return undefined;
    return this.#peers.get(id) ?? this.#peers.set(id, new RemotePeer(this, endpoint)).get(id);
  }

  onHello(from: Endpoint): void {
    this.directory.add(from);
  }

  onPeerChange(): void {
    this.onChange(false);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.#listener?.close(), ...Array.from(this.#peers.values(), (peer) => peer.close())]);
  }

  #onRead(): void {
    for (const [id, peer] of this.#peers) {
      if (this.directory.endpoints.has(id) || !peer.isIdle) continue;
      this.#peers.delete(id);
      void peer.close();
    }
    this.onChange(true);
  }
}

import { setImmediate } from 'node:timers';
import { crashed, KILLED, SHUTDOWN } from '../../core/child/exit.js';
import { isAbortError, StopSignal } from '../../core/child/stop-signal.js';
import { packThrown, unpack } from '../channel/serialize.js';
import type { Notice, Order, Start } from '../channel/protocol.js';
import { GuestLife } from './guest-life.js';
import { behaviourIn, loadModule } from './load.js';
import { Tenant } from './guest-owner.js';

type Exports = Record<string, unknown>;

/** Whether `error` is the abort of some child's `self.signal`, rather than of any other signal. */
function isFromStop(error: unknown): boolean {
  // All children share one reason.
  const stop = new StopSignal();
  stop.raise();
  return isAbortError(error) && [error, (error as Error).cause].includes(stop.signal.reason);
}

/** The code inside a thread or fork. It runs one life and ends with it or, if it is shared, runs many. */
export class Guest {
  readonly tell: (notice: Notice) => void;
  readonly #isShared: boolean;
  readonly #tenants = new Map<number, Tenant>();
  readonly #modules = new Map<string, Exports>();
  readonly #loading = new Map<string, Promise<Exports>>();
  #wasAskedToStop = false;

  constructor(tell: (notice: Notice) => void, isShared: boolean) {
    this.tell = tell;
    this.#isShared = isShared;
    process.on('uncaughtException', this.#onUncaught).on('unhandledRejection', this.#onUncaught);
    tell(['online']);
  }

  readonly obey = (order: Order): void => {
    if (order[0] === 'ping') return this.tell(['pong']);
    if (order[0] === 'start') return this.#admit(order[1], order[2], unpack(order[3], order[4]) as unknown[]);
    const tenant = this.#tenants.get(order[1]);
    if (tenant === undefined) return;
    const { life } = tenant;
    switch (order[0]) {
      case 'stop':
        this.#wasAskedToStop = !this.#isShared;
        return life ? life.stop() : tenant.onExit(life, SHUTDOWN);
      case 'kill':
        return life ? life.kill() : tenant.onExit(life, KILLED);
      default:
        if (life === undefined) (tenant.early ??= []).push(order);
        else if (order[0] === 'cancel') life.cancel(order[2]);
        else life.deliver(order[2], order[0] === 'call', unpack(order[3], order[4]));
    }
  };

  release(tenant: Tenant): void {
    this.#tenants.delete(tenant.key);
    // What the child's last step has set going in this turn may still be reported.
    if (!this.#isShared) setImmediate(() => process.exit(0));
  }

  #admit(key: number, start: Start, args: unknown[]): void {
    const tenant = new Tenant(this, key, start, args);
    this.#tenants.set(key, tenant);
    const module = this.#modules.get(start.url);
    if (module !== undefined) return this.#begin(tenant, start, module);
    this.#load(start.url).then(
      (loaded) => this.#begin(tenant, start, loaded),
      (error) => this.#fail(tenant, error),
    );
  }

  #load(url: string): Promise<Exports> {
    let loading = this.#loading.get(url);
    if (loading !== undefined) return loading;
    this.tell(['loading', this.#loading.size + 1]);
    loading = loadModule(url).finally(() => {
      this.#loading.delete(url);
      this.tell(['loading', this.#loading.size]);
    });
    this.#loading.set(url, loading);
    return loading;
  }

  #begin(tenant: Tenant, { url, exportName }: Start, module: Exports): void {
    this.#modules.set(url, module);
    if (!this.#tenants.has(tenant.key)) return;
    try {
      tenant.life = new GuestLife(tenant, behaviourIn(module, url, exportName));
    } catch (error) {
      return this.#fail(tenant, error);
    }
    tenant.early?.forEach(this.obey);
    tenant.early = undefined;
    tenant.life.start();
  }

  #fail(tenant: Tenant, error: unknown): void {
    if (this.#tenants.has(tenant.key)) tenant.onExit(undefined, crashed(error));
  }

  readonly #onUncaught = (error: unknown): void => {
    if (this.#isShared) return this.#collapse(error);
    const [tenant] = this.#tenants.values();
    if (tenant === undefined || this.#wasAskedToStop) {
      if (!isAbortError(error)) this.tell(['report', 0, 'failed while it stopped', ...packThrown(error)]);
    } else if (tenant.life === undefined) {
      this.#fail(tenant, error);
    } else {
      tenant.life.crashUncaught(error);
    }
  };

  /** Nothing says which child is to blame, or what state the others are left in. */
  #collapse(error: unknown): void {
    // It comes from a child that was stopped, and under a thread of its own would be a clean stop.
    if (isFromStop(error)) return;
    this.tell(['uncaught', ...packThrown(error)]);
    process.exit(1);
  }
}

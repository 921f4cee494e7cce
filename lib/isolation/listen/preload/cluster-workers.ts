// Under node:cluster the primary takes the connections and its workers have the requests, so they must drain too.
import cluster, { type Worker } from 'node:cluster';
import { Server } from 'node:net';
import type { Drain } from '../protocol.js';
import { Connections } from './connections.js';
import { listen, optionsOf } from './stand-in.js';

/** Node keeps a message whose `cmd` begins with NODE_ from the app, and emits it as `internalMessage`. */
const DRAIN = 'NODE_POPULATOR_DRAIN';

interface Message {
  readonly cmd?: string;
  readonly order: Drain;
}

/** In the primary: has it hand out the connections, as a worker that accepted by itself would bind the port. */
export function keepRoundRobin(): void {
  Object.defineProperty(cluster, 'schedulingPolicy', { get: () => cluster.SCHED_RR, set() {} });
}

/** In the primary: resolves once each worker has drained or gone. */
export function drainWorkers(order: Drain): Promise<unknown> {
  const drain = (worker: Worker): Promise<unknown> =>
    new Promise((resolve) => {
      worker.once('disconnect', resolve).once('exit', resolve);
      worker.process.on('internalMessage', ({ cmd }: Message) => cmd === DRAIN && resolve(undefined));
      worker.send({ cmd: DRAIN, order }, (error) => error && resolve(undefined));
    });
  return Promise.all(Object.values(cluster.workers ?? {}).map((worker) => drain(worker!)));
}

/** In a worker. */
export function drainWithPrimary(port: number): void {
  const all: Connections[] = [];
  Server.prototype.listen = function (this: Server, ...args: unknown[]): Server {
    if (Number(optionsOf(args).port) !== port) return listen.apply(this, args);
    all.push(new Connections(this));
    // With either option the worker would bind the port by itself, and not ask the primary.
    if (typeof args[0] === 'object') args[0] = { ...args[0], exclusive: false, reusePort: false };
    return listen.apply(this, args);
  };
  process.on('internalMessage', ({ cmd, order }: Message) => {
    if (cmd !== DRAIN) return;
    // The primary may still have connections to hand out.
    const drains = all.map((connections) => connections.drain(order, { expectsMore: true }));
    void Promise.all(drains).then(() => process.send!({ cmd: DRAIN }, () => {}));
  });
}

import { fileURLToPath } from 'node:url';
import { workerData } from 'node:worker_threads';
import { doNothing } from '../../core/promises.js';
import {
  MOST_BACKLOG,
  type Notice,
  type Order,
  type OutputNotice,
  type StreamName,
  type ThreadData,
  weightOf,
} from '../channel/protocol.js';
import { Guest } from './guest.js';
import { descriptorOf, redirect, writeFully } from './synchronous-output.js';
import { Vigil } from './spin-wait.js';

const { port, isShared, output } = workerData as ThreadData;
const tell = (notice: Notice): void => port.postMessage(notice);

// Node leaves it out for a data: URL, and a module may read it to learn whether it is the main one.
process.argv[1] = fileURLToPath(import.meta.url);

function writerFor(stream: StreamName): (bytes: Uint8Array) => void {
  if (output === 'ignore') return doNothing;
  if (output === 'inherit') return (bytes) => writeFully(descriptorOf(stream), bytes);
  return (bytes) => {
    for (let weight; (weight = Atomics.load(output, 0)) >= MOST_BACKLOG;) Atomics.wait(output, 0, weight);
    Atomics.add(output, 0, weightOf(bytes));
    // A small Buffer is a view of a pool, and a clone would take all of that along.
    port.postMessage(['output', stream, new Uint8Array(bytes)] satisfies OutputNotice);
  };
}

for (const stream of ['stdout', 'stderr'] as const) redirect(stream, writerFor(stream), tell);

const guest = new Guest(tell, isShared);
const vigil = new Vigil();
port.on('message', (orders: Order[]) => {
  orders.forEach(guest.obey);
  vigil.onMessage();
});

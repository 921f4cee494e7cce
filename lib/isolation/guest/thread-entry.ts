import { setImmediate } from 'node:timers';
import { workerData } from 'node:worker_threads';
import { doNothing } from '../../core/promises.js';
import {
  type GuestMessage,
  type HostMessage,
  isUrgent,
  MOST_BACKLOG,
  type OutputMessage,
  type StreamName,
  type ThreadData,
  weightOf,
} from '../channel/protocol.js';
import { Guest } from './guest.js';
import type { HostLink } from './host-link.js';
import { exitAfterNativeWork, watchForAddons } from './native-work.js';
import { SpinWait } from './spin-wait.js';
import { descriptorOf, redirect, writeFully } from './synchronous-output.js';

const { port, isShared, output, urgentBatches } = workerData as ThreadData;
const post = (message: GuestMessage, moved?: Set<object>): void =>
  port.postMessage(message, moved && ([...moved] as ArrayBuffer[]));

// Node leaves it out for a data: URL, and a module may read it to learn whether it is the main one.
process.argv[1] = __filename;

function writerFor(stream: StreamName): (bytes: Uint8Array) => void {
  if (output === 'ignore') return doNothing;
  if (output === 'inherit') return (bytes) => writeFully(descriptorOf(stream), bytes);
  return (bytes) => {
    for (let weight; (weight = Atomics.load(output, 0)) >= MOST_BACKLOG;) Atomics.wait(output, 0, weight);
    Atomics.add(output, 0, weightOf(bytes));
    // A small Buffer is a view of a pool, and a clone would take all of that along.
    port.postMessage(['output', stream, new Uint8Array(bytes)] satisfies OutputMessage);
  };
}

for (const stream of ['stdout', 'stderr'] as const) redirect(stream, writerFor(stream), post);
// pino writes straight to the host's descriptor, unless it finds that `write` has been replaced.
process.stdout.write = process.stdout.write.bind(process.stdout);

watchForAddons();

let urgentBatchesRead = 0;

const link: HostLink = {
  post,
  sharesMemory: true,
  clone: structuredClone.bind(globalThis),
  isUpToDate: () => Atomics.load(urgentBatches, 0) === urgentBatchesRead,
  whenUpToDate(task) {
    if (link.isUpToDate()) task();
    else setImmediate(() => link.whenUpToDate(task));
  },
  exit() {
    port.unref();
    exitAfterNativeWork();
  },
};

const guest = new Guest(link, isShared);
const spinWait = new SpinWait();
port.on('messageerror', (error) => guest.receive(['unreadable', error]));
port.on('message', (messages: HostMessage[]) => {
  // The host's counter wraps around at 32 bits.
  if (messages.some(isUrgent)) urgentBatchesRead = (urgentBatchesRead + 1) | 0;
  messages.forEach(guest.receive);
  spinWait.onMessage();
});

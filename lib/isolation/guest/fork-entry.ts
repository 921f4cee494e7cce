import { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { doNothing } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { usersOf } from '../../supervisor/signals.js';
import { cloneByPipe, Decoder, encode, encodeChecked } from '../channel/framing.js';
import {
  FROM_GUEST_FD,
  type GuestMessage,
  type HostMessage,
  TO_GUEST_FD,
  URGENT_FD,
} from '../channel/protocol.js';
import { Guest } from './guest.js';
import type { HostLink } from './host-link.js';
import { descriptorOf, redirect, writeFully } from './synchronous-output.js';

/** The pipes count as just read for about as long as a message takes to arrive. Tiny messages then share a turn. */
const FRESH_MS = 0.2;

const [stopSignal, cwd] = process.argv.splice(2) as [NodeJS.Signals, string?];
if (cwd !== undefined) process.chdir(cwd);

function post(message: GuestMessage): void {
  // The host refuses a value that was announced if it cannot read it, so that needs no check here.
  const hasValue = message[0] === 'reply' || message[0] === 'request';
  const isDoubtful = hasValue && typeof message[3] === 'object' && !message[4]?.mayBeDeep;
  const frame = isDoubtful ? encodeChecked(message) : encode(message);
  try {
    writeFully(FROM_GUEST_FD, frame);
  } catch {
    // The host is dead.
    process.exit(1);
  }
}

for (const stream of ['stdout', 'stderr'] as const) {
  if (process[stream].isTTY) continue;
  // Node has just made the pipe non-blocking, also for the commands that share it.
  (process[stream] as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
  redirect(stream, (bytes) => writeFully(descriptorOf(stream), bytes), post);
}

// Only the host knows whether it sent the signal itself. If it did not, it has the child stop as crashed.
if (stopSignal !== 'SIGKILL') process.on(stopSignal, () => post(['signal', stopSignal]));
// nodemon sends these to every process below it. Unless the module has a use for them, they too are left to the host.
for (const signal of ['SIGINT', 'SIGUSR2'] as const) {
  if (signal !== stopSignal)
    process.prependListener(signal, () => usersOf(signal) === 1 && post(['signal', signal]));
}

let readAt = -Infinity;

const link: HostLink = {
  post,
  sharesMemory: false,
  clone: cloneByPipe,
  isUpToDate: () => now() - readAt < FRESH_MS,
  whenUpToDate(task) {
    // Only between two immediates is the event loop sure to have polled.
    setImmediate(() => {
      readAt = now();
      setImmediate(task);
    });
  },
  exit: () => process.exit(0),
};

const guest = new Guest(link, false);

function listen(fd: number, receive: (message: HostMessage) => void): void {
  const decoder = new Decoder<HostMessage[]>((error) => [['unreadable', error]]);
  new Socket({ fd, writable: false })
    .on('data', (chunk) => decoder.push(chunk).forEach((messages) => messages.forEach(receive)))
    .on('error', doNothing)
    .on('close', () => process.exit(1));
}

listen(TO_GUEST_FD, (message) => {
  guest.receive(message);
  // No sooner, or an urgent message could be about a life that the guest does not know yet.
  if (message[0] === 'start') listen(URGENT_FD, guest.receive);
});

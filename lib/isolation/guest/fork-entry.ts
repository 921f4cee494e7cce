import { Socket } from 'node:net';
import { doNothing } from '../../core/promises.js';
import { Decoder, encode, encodeChecked } from '../channel/framing.js';
import { type Notice, NOTICES_FD, type Order, ORDERS_FD } from '../channel/protocol.js';
import { Guest } from './guest.js';
import { descriptorOf, redirect, writeFully } from './synchronous-output.js';

const [stopSignal, cwd] = process.argv.splice(2) as [NodeJS.Signals, string?];
if (cwd !== undefined) process.chdir(cwd);

function tell(notice: Notice): void {
  const isDoubtful = notice[0] === 'reply' && typeof notice[3] === 'object';
  const frame = isDoubtful ? encodeChecked(notice) : encode(notice);
  try {
    writeFully(NOTICES_FD, frame);
  } catch {
    // The host is dead.
    process.exit(1);
  }
}

for (const stream of ['stdout', 'stderr'] as const) {
  if (process[stream].isTTY) continue;
  // Node has just made the pipe non-blocking, also for the commands that share it.
  (process[stream] as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
  redirect(stream, (bytes) => writeFully(descriptorOf(stream), bytes), tell);
}

// Only the host knows whether it sent the signal itself. If it did not, it has the child stop as crashed.
if (stopSignal !== 'SIGKILL') process.on(stopSignal, () => tell(['signal', stopSignal]));

const guest = new Guest(tell, false);
const decoder = new Decoder<Order[]>();
new Socket({ fd: ORDERS_FD, writable: false })
  .on('data', (chunk) => decoder.push(chunk).forEach((orders) => orders.forEach(guest.obey)))
  .on('error', doNothing)
  .on('close', () => process.exit(1));

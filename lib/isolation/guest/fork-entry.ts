import { Socket } from 'node:net';
import { doNothing } from '../../core/promises.js';
import { Decoder, encode, encodeChecked } from '../channel/framing.js';
import { FROM_GUEST_FD, type GuestMessage, type HostMessage, TO_GUEST_FD } from '../channel/protocol.js';
import { Guest } from './guest.js';
import { descriptorOf, redirect, writeFully } from './synchronous-output.js';

const [stopSignal, cwd] = process.argv.splice(2) as [NodeJS.Signals, string?];
if (cwd !== undefined) process.chdir(cwd);

function post(message: GuestMessage): void {
  const isDoubtful = message[0] === 'reply' && typeof message[3] === 'object';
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

const guest = new Guest(post, false);
const decoder = new Decoder<HostMessage[]>();
new Socket({ fd: TO_GUEST_FD, writable: false })
  .on('data', (chunk) => decoder.push(chunk).forEach((messages) => messages.forEach(guest.receive)))
  .on('error', doNothing)
  .on('close', () => process.exit(1));

import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { crashed, type Exit } from '../process/exit.js';
import type { Life } from '../process/life.js';
import { doNothing } from '../process/promises.js';
import { Decoder, encode } from './framing.js';
import type { Setup } from './options.js';
import { atMost } from './patient-timer.js';
import { LAST_READ_MS, ProcessGroup } from './process-group.js';
import { type Notice, NOTICES_FD, type Order, ORDERS_FD } from './protocol.js';
import type { NodeVessel } from './vessel.js';

/** Options of the host that would run something else than the guest, or take the host's debugging port. */
const HOST_ONLY = /^(-[eip]|-pe|--(eval|print|interactive|input-type|(inspect|debug|watch|test)[\w-]*))(=|$)/;

/** A Node process that runs a behaviour. */
export class ForkVessel implements NodeVessel {
  readonly ended: Promise<Exit>;
  readonly gone: Promise<void>;
  readonly #group: ProcessGroup;
  readonly #orders: Socket | undefined;

  constructor(holder: Life, setup: Setup, _isShared: boolean, onNotice: (notice: Notice) => void) {
    const entry = fileURLToPath(new URL('./guest/fork-entry.js', import.meta.url));
    const args = [...nodeOptionsOf(setup), entry, setup.stopSignal ?? 'SIGTERM'];
    const group = (this.#group = new ProcessGroup(holder, process.execPath, args, setup, ['pipe', 'pipe']));
    // A process that could not be started may have no pipes.
    const pipes = (group.leader.stdio ?? []) as unknown as (Socket | undefined)[];
    const orders = (this.#orders = pipes[ORDERS_FD]?.on('error', doNothing));
    const notices = pipes[NOTICES_FD]?.on('error', doNothing);

    const decoder = new Decoder<Notice>();
    notices?.on('data', (chunk: Buffer) => {
      try {
        decoder.push(chunk).forEach(onNotice);
      } catch (error) {
        notices.destroy();
        holder.kill(crashed(error));
      }
    });
    const closed = new Promise((resolve) => notices?.once('close', resolve));
    // The exit can be heard of before the last notices, which say more about it.
    this.ended = group.ended.then(async (exit) => {
      await atMost(LAST_READ_MS, closed);
      orders?.destroy();
      notices?.destroy();
      return exit;
    });
    this.gone = this.ended.then(() => group.gone);
  }

  get osPid(): number | undefined {
    return this.#group.osPid;
  }

  get isHeldUp(): boolean {
    return this.#group.isHeldUp;
  }

  post(orders: Order[]): void {
    const frame = encode(orders);
    if (this.#orders?.writable) this.#orders.write(frame);
  }

  stop(): void {
    // On Windows any signal kills, so the order to stop has to do.
    if (process.platform !== 'win32') this.#group.stop();
  }

  kill(): void {
    this.#group.kill();
  }
}

function nodeOptionsOf({ execArgv = inheritedOptions(), resourceLimits = {} }: Setup): string[] {
  const { maxOldGenerationSizeMb: old, maxYoungGenerationSizeMb: young } = resourceLimits;
  return [
    ...execArgv,
    ...(old === undefined ? [] : [`--max-old-space-size=${Math.ceil(old)}`]),
    // V8's young generation is three semi-spaces.
    ...(young === undefined ? [] : [`--max-semi-space-size=${Math.ceil(young / 3)}`]),
  ];
}

function inheritedOptions(): string[] {
  let isDropped = false;
  return process.execArgv.filter((word) => {
    // A word without a dash is the value of the option before it.
    if (word.startsWith('-')) isDropped = HOST_ONLY.test(word);
    return !isDropped;
  });
}

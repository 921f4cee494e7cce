import type { Socket } from 'node:net';
import { crashed, type Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { Decoder, encode, encodeChecked } from '../channel/framing.js';
import { FROM_GUEST_FD, type GuestMessage, type HostMessage, TO_GUEST_FD } from '../channel/protocol.js';
import { exitFrom, type GuestHandle } from '../handle.js';
import type { Setup } from '../isolation-options.js';
import { checkedFolder, LAST_READ_MS, ProcessGroup } from '../process/process-group.js';
import { atMost } from '../stall-tolerant-timer.js';
import { guestFile } from './guest-file.js';

/** Options of the host that would run something else than the guest, or take the host's debugging port. */
const HOST_ONLY = /^(-[eip]|-pe|--(eval|print|interactive|input-type|(inspect|debug|watch|test)[\w-]*))(=|$)/;

const BOOT_FAILURE =
  ' Node failed at boot, before it came to the module. See its stderr, execArgv and NODE_OPTIONS.';

/** A Node process that runs a behaviour. */
export class ForkHandle implements GuestHandle {
  readonly ended: Promise<Exit>;
  readonly gone: Promise<void>;
  readonly #group: ProcessGroup;
  readonly #toGuest: Socket | undefined;

  constructor(holder: Life, setup: Setup, _isShared: boolean, onMessage: (message: GuestMessage) => void) {
    if (process.versions.bun !== undefined) {
      const problem = 'A fork needs the Serializer of node:v8, which Bun does not have.';
      throw new PopulatorError('UNSUPPORTED', `${problem} Use a thread or a command, or run on Node.`);
    }
    const args = [...nodeOptionsOf(setup), guestFile('fork'), setup.stopSignal ?? 'SIGTERM'];
    // The host's options may name files from its own directory, so Node boots there and the guest moves on.
    const hasOwnOptions = Boolean(setup.execArgv?.length || setup.env?.NODE_OPTIONS);
    if (setup.cwd !== undefined && !hasOwnOptions) {
      args.push(checkedFolder(setup.cwd));
      setup = { ...setup, cwd: undefined };
    }
    const group = (this.#group = new ProcessGroup(holder, process.execPath, args, setup, ['pipe', 'pipe']));
    // A process that could not be started may have no pipes.
    const pipes = (group.leader.stdio ?? []) as unknown as (Socket | undefined)[];
    const toGuest = (this.#toGuest = pipes[TO_GUEST_FD]?.on('error', doNothing));
    const fromGuest = pipes[FROM_GUEST_FD]?.on('error', doNothing);

    const decoder = new Decoder<GuestMessage>();
    let hasBooted = false;
    fromGuest?.on('data', (chunk: Buffer) => {
      hasBooted = true;
      try {
        decoder.push(chunk).forEach(onMessage);
      } catch (error) {
        fromGuest.destroy();
        holder.kill(crashed(error));
      }
    });
    const closed = new Promise((resolve) => fromGuest?.once('close', resolve));
    // The exit can be heard of before the last messages, which say more about it.
    this.ended = group.ended.then(async (exit) => {
      await atMost(LAST_READ_MS, closed);
      toGuest?.destroy();
      fromGuest?.destroy();
      return hasBooted || exit.exitCode === undefined
        ? exit
        : exitFrom('process', exit.exitCode, null, BOOT_FAILURE);
    });
    this.gone = this.ended.then(() => group.gone);
  }

  get osPid(): number | undefined {
    return this.#group.osPid;
  }

  get heldUpSince(): number {
    return this.#group.heldUpSince;
  }

  post(messages: HostMessage[], arePlain: boolean): void {
    const frame = arePlain ? encode(messages) : encodeChecked(messages);
    if (this.#toGuest?.writable) this.#toGuest.write(frame);
  }

  stop(): void {
    // The work in hand may await a subprocess, so those are left alone until the behaviour has ended.
    // On Windows any signal kills, so the message to stop has to do.
    if (process.platform !== 'win32') this.#group.stopLeader();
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

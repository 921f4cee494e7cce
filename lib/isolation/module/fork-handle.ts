import type { Socket } from 'node:net';
import { crashed, type Exit, KILLED } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { cloneByPipe, Decoder, encode, encodeChecked } from '../channel/framing.js';
import {
  FROM_GUEST_FD,
  type GuestMessage,
  type HostMessage,
  isUrgent,
  TO_GUEST_FD,
  URGENT_FD,
} from '../channel/protocol.js';
import { exitFrom, type GuestHandle } from '../handle.js';
import { environmentOf, type Setup } from '../isolation-options.js';
import { checkedFolder, LAST_READ_MS, ProcessGroup } from '../process/process-group.js';
import { atMost } from '../stall-tolerant-timer.js';
import { guestFile } from './guest-file.js';
import { abortHint } from './heap-limits.js';

/** Options of the host that would run something else than the guest, or take the host's debugging port. */
const HOST_ONLY = /^(-[eip]|-pe|--(eval|print|interactive|input-type|(inspect|debug|watch|test)[\w-]*))(=|$)/;
/** The host's environment has these variables already, and to read the file again would undo `env`. */
const ENV_FILE = /^--env-file(-if-exists)?(=|$)/;

const BOOT_FAILURE =
  ' Node failed at boot, before it came to the module. See its stderr, execArgv and NODE_OPTIONS.';

/** A Node process that runs a behaviour. */
export class ForkHandle implements GuestHandle {
  readonly clone = cloneByPipe;
  readonly #end = new Deferred<Exit>();
  readonly ended = this.#end.promise;
  readonly gone = this.ended.then(() => this.#group?.gone);
  readonly #holder: Life;
  readonly #args: string[];
  readonly #setup: Setup;
  readonly #onMessage: (message: GuestMessage) => void;
  #group: ProcessGroup | undefined;
  #toGuest: Socket | undefined;
  #urgent: Socket | undefined;
  /** What waits for the process to be spawned. */
  readonly #early: [frame: Buffer, urgent: HostMessage[]][] = [];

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
    this.#holder = holder;
    this.#args = args;
    // The variables are those of the start, though the spawn may come later.
    this.#setup = { ...setup, env: { ...setup.env, ...environmentOf(setup) } };
    this.#onMessage = onMessage;
  }

  spawn(): void {
    const group = new ProcessGroup(this.#holder, process.execPath, this.#args, this.#setup, [
      'pipe',
      'pipe',
      'pipe',
    ]);
    this.#group = group;
    // A process that could not be started may have no pipes.
    const pipes = (group.leader.stdio ?? []) as unknown as (Socket | undefined)[];
    const [toGuest, fromGuest, urgent] = [TO_GUEST_FD, FROM_GUEST_FD, URGENT_FD].map((descriptor) =>
      pipes[descriptor]?.on('error', doNothing),
    );
    this.#toGuest = toGuest;
    this.#urgent = urgent;
    for (const early of this.#early.splice(0)) this.#write(...early);

    const decoder = new Decoder<GuestMessage>((error) => ['unreadable', error]);
    let hasBooted = false;
    fromGuest?.on('data', (chunk: Buffer) => {
      hasBooted = true;
      try {
        decoder.push(chunk).forEach(this.#onMessage);
      } catch (error) {
        fromGuest.destroy();
        this.#holder.kill(crashed(error));
      }
    });
    const closed = new Promise((resolve) => fromGuest?.once('close', resolve));
    // The exit can be heard of before the last messages, which say more about it.
    void group.ended.then(async (exit) => {
      await atMost(LAST_READ_MS, closed);
      for (const pipe of [toGuest, fromGuest, urgent]) pipe?.destroy();
      this.#end.resolve(explained(exit, hasBooted, this.#setup));
    });
  }

  get osPid(): number | undefined {
    return this.#group?.osPid;
  }

  get heldUpSince(): number {
    return this.#group?.heldUpSince ?? Infinity;
  }

  post(messages: HostMessage[], arePlain: boolean): void {
    const frame = arePlain ? encode(messages) : encodeChecked(messages);
    const urgent = messages.filter(isUrgent);
    if (this.#group === undefined) this.#early.push([frame, urgent]);
    else this.#write(frame, urgent);
  }

  setRef(isRef: boolean): void {
    if (this.#group === undefined) return;
    const { leader, outputs } = this.#group;
    for (const resource of [leader, ...([...leader.stdio, ...outputs] as (Socket | null)[])])
      resource?.[isRef ? 'ref' : 'unref']();
  }

  leavePort(then: () => void): void {
    if (this.#group === undefined) then();
    else this.#group.leavePort(then);
  }

  stop(): void {
    if (this.#group === undefined) return this.kill();
    // The work in hand may await a subprocess, so those are left alone until the behaviour has ended.
    // On Windows any signal kills, so the message to stop has to do.
    if (process.platform !== 'win32') this.#group.stopLeader();
  }

  kill(): void {
    if (this.#group === undefined) this.#end.resolve(KILLED);
    else this.#group.kill();
  }

  #write(frame: Buffer, urgent: HostMessage[]): void {
    if (!this.#toGuest?.writable) return;
    this.#toGuest.write(frame);
    const isHeldUp = urgent.length > 0 && this.#toGuest.writableLength > 0;
    if (isHeldUp && this.#urgent?.writable) this.#urgent.write(encode(urgent));
  }
}

function explained(exit: Exit, hasBooted: boolean, { resourceLimits }: Setup): Exit {
  const { exitCode = null, signal = null } = exit;
  // Windows has no signals, and there Node aborts with this code.
  const hasAborted = process.platform === 'win32' ? exitCode === 134 : signal === 'SIGABRT';
  if (hasAborted)
    return exitFrom('process', exitCode, signal as NodeJS.Signals | null, abortHint(resourceLimits));
  return hasBooted || exitCode === null ? exit : exitFrom('process', exitCode, null, BOOT_FAILURE);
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
    if (word.startsWith('-')) isDropped = HOST_ONLY.test(word) || ENV_FILE.test(word);
    return !isDropped;
  });
}

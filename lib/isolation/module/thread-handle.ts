import { setImmediate } from 'node:timers';
import { pathToFileURL } from 'node:url';
import type { MessagePort, Worker } from 'node:worker_threads';
import { crashed, type Exit, KILLED } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { Deferred, doNothing } from '../../core/promises.js';
import {
  type GuestMessage,
  type HostMessage,
  isUrgent,
  type OutputMessage,
  type StreamName,
  type ThreadData,
  weightOf,
} from '../channel/protocol.js';
import { exitFrom, type GuestHandle } from '../handle.js';
import { environmentOf, type Setup } from '../isolation-options.js';
import { OutputForwarder } from '../output/output-forwarder.js';
import { guestFile } from './guest-file.js';
import { warnIfOverridden } from './heap-limits.js';

/** A worker thread that runs behaviours. */
export class ThreadHandle implements GuestHandle {
  readonly osPid = undefined;
  readonly sharesMemory = true;
  readonly clone = (value: unknown): unknown => structuredClone(value);
  readonly #end = new Deferred<Exit>();
  readonly ended = this.#end.promise;
  readonly gone = this.ended.then(doNothing);
  readonly #createWorker: () => Worker;
  readonly #onMessage: (message: GuestMessage) => void;
  #worker: Worker | undefined;
  /** A channel of its own, so that a module's use of `parentPort` disturbs nothing. */
  readonly #port: MessagePort;
  readonly #forwarders: Record<StreamName, OutputForwarder>;
  readonly #backlog = new Int32Array(new SharedArrayBuffer(4));
  readonly #urgentBatches = new Int32Array(new SharedArrayBuffer(4));

  constructor(holder: Life, setup: Setup, isShared: boolean, onMessage: (message: GuestMessage) => void) {
    const { MessageChannel, Worker } = process.getBuiltinModule('node:worker_threads');
    const { stdio = 'inherit', execArgv, resourceLimits } = setup;
    const entry = entryPoint();
    warnIfOverridden(holder.owner.id, resourceLimits);
    const { port1: port, port2 } = new MessageChannel();
    const output = typeof stdio === 'function' ? this.#backlog : stdio;
    // Node makes a pipe non-blocking on first use. A thread in a blocking write to a full one cannot be ended.
    if (output === 'inherit') void [process.stdout, process.stderr];
    // The variables are those of the start, though the spawn may come later.
    const env = environmentOf(setup);
    this.#createWorker = () =>
      new Worker(entry, {
        name: holder.owner.id,
        workerData: {
          port: port2,
          isShared,
          output,
          urgentBatches: this.#urgentBatches,
        } satisfies ThreadData,
        transferList: [port2],
        env,
        execArgv: execArgv?.slice(),
        resourceLimits,
        stdout: true,
        stderr: true,
      });
    this.#onMessage = onMessage;
    this.#port = port;
    this.#forwarders = {
      stdout: new OutputForwarder(holder, stdio, 'stdout'),
      stderr: new OutputForwarder(holder, stdio, 'stderr'),
    };
  }

  spawn(): void {
    const worker = (this.#worker = this.#createWorker());
    // These carry only what is written before the guest takes over, as by a module that execArgv preloads.
    void this.#forwarders.stdout.drain(worker.stdout);
    void this.#forwarders.stderr.drain(worker.stderr);

    this.#port
      .on('message', this.#receive)
      .on('messageerror', (error) => this.#receive(['unreadable', error]));
    let failure: Exit | undefined;
    worker.on('error', (error) => (failure ??= crashed(error)));
    worker.on('exit', (code) => {
      for (let last; (last = this.#readNow());) this.#receive(last);
      this.#close(failure ?? exitFrom('thread', code));
    });
  }

  get heldUpSince(): number {
    return Math.min(this.#forwarders.stdout.heldUpSince, this.#forwarders.stderr.heldUpSince);
  }

  post(messages: HostMessage[], _arePlain: boolean, moved?: Set<object>): void {
    if (messages.some(isUrgent)) Atomics.add(this.#urgentBatches, 0, 1);
    this.#port.postMessage(messages, moved && ([...moved] as ArrayBuffer[]));
  }

  setRef(isRef: boolean): void {
    const worker = this.#worker;
    for (const resource of [worker, this.#port]) resource?.[isRef ? 'ref' : 'unref']();
    // The worker's stdout and stderr keep the process alive until they end. A running guest no longer uses them.
    if (!isRef) setImmediate(() => [worker?.stdout, worker?.stderr].forEach((stream) => stream?.push(null)));
  }

  stop(): void {
    if (this.#worker === undefined) this.kill();
  }

  kill(): void {
    if (this.#worker === undefined) this.#close(KILLED);
    else void this.#worker.terminate();
  }

  #close(exit: Exit): void {
    this.#port.close();
    this.#forwarders.stdout.end();
    this.#forwarders.stderr.end();
    this.#end.resolve(exit);
  }

  readonly #receive = (message: GuestMessage | OutputMessage): void =>
    message[0] === 'output' ? this.#onOutput(message[1], message[2]) : this.#onMessage(message);

  #readNow(): GuestMessage | undefined {
    const { receiveMessageOnPort } = process.getBuiltinModule('node:worker_threads');
    try {
      return receiveMessageOnPort(this.#port)?.message as GuestMessage | undefined;
    } catch (error) {
      return ['unreadable', error];
    }
  }

  #onOutput(stream: StreamName, chunk: Uint8Array): void {
    const weight = weightOf(chunk);
    this.#forwarders[stream].write(chunk, () => {
      Atomics.sub(this.#backlog, 0, weight);
      Atomics.notify(this.#backlog, 0);
    });
  }
}

/** A thread inherits the host's `--input-type`, and with that Node refuses a file as the entry point. */
function entryPoint(): string | URL {
  const path = guestFile('thread');
  if (![...process.execArgv, process.env.NODE_OPTIONS].join().includes('--input-type')) return path;
  const source = `import ${JSON.stringify(pathToFileURL(path))};`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

import type { ChildProcess, IOType } from 'node:child_process';
import { closeSync } from 'node:fs';
import type { Readable } from 'node:stream';
import type { StreamName } from '../channel/protocol.js';
import { onPipeClosed, openPipe } from './pipes.js';

type Pipe = ReturnType<typeof openPipe>;

/** The input and the two outputs of one process. */
export class StandardStreams {
  /** For the `stdio` of `spawn`. */
  readonly forChild: (IOType | number)[];
  /** Those that are pipes, once it is spawned. */
  readonly outputs = new Map<StreamName, Readable>();
  readonly #input: Pipe;
  readonly #pipes: Record<StreamName, Pipe>;

  constructor(input: IOType, output: IOType) {
    // Node makes a pipe non-blocking when it first writes to it, which few programs that share it can bear.
    // A spawn makes it blocking again, so that has to come second.
    if (output === 'inherit') void [process.stdout, process.stderr];
    const [stdin, stdout, stderr] = [input, output, output].map((type) =>
      type === 'pipe' ? openPipe() : undefined,
    );
    this.#input = stdin;
    this.#pipes = { stdout, stderr };
    this.forChild = [stdin?.read ?? input, stdout?.write ?? output, stderr?.write ?? output];
  }

  /** Lets go of the child's ends. There is no `leader` if the spawn threw. */
  onSpawn(leader: ChildProcess | undefined): void {
    for (const end of this.forChild) if (typeof end === 'number') closeSync(end);
    for (const name of ['stdout', 'stderr'] as const) {
      const fd = this.#pipes[name]?.read;
      const stream =
        fd === undefined
          ? leader?.[name]
          : new (process.getBuiltinModule('node:net').Socket)({ fd, writable: false });
      if (stream) this.outputs.set(name, stream);
    }
  }

  close(): void {
    if (this.#input !== undefined) closeSync(this.#input.write);
    for (const stream of this.outputs.values()) stream.destroy();
    for (const pipe of [this.#input, ...Object.values(this.#pipes)]) if (pipe !== undefined) onPipeClosed();
  }
}

import { createServer, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { messageOf } from '../../text/describe.js';
import { EXIT, Failure } from '../failure.js';
import { type Operation, type Operations, type ProgressOf, PROTOCOL, type Reply } from './protocol.js';

/** The command that has made a request. */
export interface Client<Progress> {
  progress(this: void, progress: Progress): void;
  /** How much it has yet to read. */
  readonly unsent: number;
  /** Calls `then` once it has read all. */
  onDrain(then: () => void): void;
  readonly gone: Promise<unknown>;
}

export type Handlers = {
  [O in Operation]: (
    request: Operations[O]['request'],
    client: Client<ProgressOf<O>>,
  ) => Operations[O]['result'] | Promise<Operations[O]['result']>;
};

/** Requests that come before the instance is up wait for `handlers`. */
export function controlServer(handlers: Promise<Handlers>): Server {
  return createServer((socket) => {
    createInterface(socket)
      .once('line', (line) => void answer(line, socket, handlers))
      .on('error', () => socket.destroy());
    socket.on('error', () => socket.destroy());
  });
}

async function answer(line: string, socket: Socket, handlers: Promise<Handlers>): Promise<void> {
  const reply = (message: Reply): void => void socket.write(`${JSON.stringify(message)}\n`);
  const client: Client<unknown> = {
    progress: (progress) => reply({ progress }),
    get unsent() {
      return socket.writableLength;
    },
    onDrain: (then) => void socket.once('drain', then),
    gone: new Promise((resolve) => socket.once('close', resolve)),
  };
  try {
    const request = JSON.parse(line) as { protocol: number; operation: Operation };
    if (!(request.protocol >= 1 && request.protocol <= PROTOCOL)) {
      throw new Failure(`Process ${process.pid} runs another version of populator. Stop it with SIGTERM.`);
    }
    reply({ accepted: true });
    const handle = (await handlers)[request.operation] as (
      request: object,
      client: Client<unknown>,
    ) => unknown;
    reply({ result: await handle(request, client) });
  } catch (error) {
    reply({ failure: messageOf(error), exitCode: error instanceof Failure ? error.exitCode : EXIT.failed });
  }
}

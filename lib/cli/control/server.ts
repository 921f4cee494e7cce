import { createServer, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { messageOf } from '../../text/describe.js';
import { EXIT, Failure } from '../failure.js';
import { type Operation, type Operations, PROTOCOL, type Reply } from './protocol.js';

export type Progress = (text: string) => void;

export type Handlers = {
  [O in Operation]: (
    request: Operations[O]['request'],
    progress: Progress,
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
  try {
    const request = JSON.parse(line) as { protocol: number; operation: Operation };
    if (request.protocol !== PROTOCOL) {
      throw new Failure(`Process ${process.pid} runs another version of populator. Stop it with SIGTERM.`);
    }
    reply({ accepted: true });
    const handle = (await handlers)[request.operation] as (request: object, progress: Progress) => unknown;
    reply({ result: await handle(request, (progress) => reply({ progress })) });
  } catch (error) {
    reply({ failure: messageOf(error), exitCode: error instanceof Failure ? error.exitCode : EXIT.failed });
  }
}

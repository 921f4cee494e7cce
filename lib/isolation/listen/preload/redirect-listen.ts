// A server that asks for PORT becomes a stand-in, whose port on loopback lets the parent reach this one copy.
// It never owns the shared socket, and so can be drained without being closed.
import { Server } from 'node:net';
import { BACKLOG, type Handover, type SocketPart } from '../protocol.js';
import { drainWorkers, keepRoundRobin } from './cluster-workers.js';
import { Connections } from './connections.js';
import { listenOnOtherPort } from './other-ports.js';
import { onOrder, report } from './parent.js';
import { stopPassingOn } from './pass-to-children.js';
import { beforeClose, feed, type Handle, listen, optionsOf, standIn } from './stand-in.js';

/** The handle of the server that gets the connections of the shared socket. */
let servingHandle: Handle | undefined;

export function redirectListen(handover: Handover & SocketPart, hasSocket: boolean): void {
  const { address, fd } = handover;
  keepRoundRobin();
  Server.prototype.listen = function (this: Server, ...args: unknown[]): Server {
    const options = optionsOf(args);
    const port = Number(options.port);
    if (port !== address.port && !(hasSocket && options.fd === fd))
      return hasSocket && port > 0 ? listenOnOtherPort(this, args, handover) : listen.apply(this, args);
    if (!hasSocket)
      throw refusal(
        'EBADF',
        `the program that started this one closed descriptor ${fd}. Run node without it`,
      );
    if (servingHandle !== undefined && servingHandle.fd < 0)
      throw refusal('EADDRINUSE', 'a server has closed it. Exit, to be started again');

    return standIn(this, args, address, (handle, ownPort) => {
      // Fastify listens on each address of localhost.
      if (servingHandle !== undefined) return;
      servingHandle = handle;
      stopPassingOn(handover);
      serve(this, handle, handover);
      report(handover, ['listening', ownPort, process.pid]);
    });
  };

  function refusal(code: string, why: string): Error {
    return Object.assign(
      new Error(`listen ${code}: port ${address.port} is held by populator, and ${why}.`),
      { code },
    );
  }
}

/** Accepts and drains as the parent orders. */
function serve(server: Server, handle: Handle, socket: SocketPart): void {
  const connections = new Connections(server);
  const shared = new Server();
  let state: 'waiting' | 'accepting' | 'closed' = 'waiting';
  const stopAccepting = (): void => {
    if (state === 'accepting') shared.close();
    state = 'closed';
  };
  beforeClose(server, stopAccepting);

  onOrder(socket, (order) => {
    if (order[0] === 'drain') {
      stopAccepting();
      report(socket, ['draining']);
      void Promise.all([connections.drain(order), drainWorkers(order)]).then(() =>
        report(socket, ['drained']),
      );
    } else if (state === 'waiting') {
      state = 'accepting';
      feed(listen.call(shared, { fd: socket.fd }, BACKLOG), handle);
    }
  });
}

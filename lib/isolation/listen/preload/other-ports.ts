// A server's further ports, such as one for metrics. The copy that this one replaces has them until it exits.
import { isIPv6, Server } from 'node:net';
import type { SocketPart } from '../protocol.js';
import { report } from './parent.js';
import { beforeClose, feed, listen, optionsOf, standIn } from './stand-in.js';

const RETRY_MS = 20;

export function listenOnOtherPort(server: Server, args: unknown[], socket: SocketPart): Server {
  const options = optionsOf(args);
  const port = Number(options.port);
  server.once('listening', () => report(socket, ['bound', port]));
  if (!socket.awaitedPorts?.includes(port)) return listen.apply(server, args);

  const { host = '::' } = options;
  return standIn(server, args, { address: host, family: isIPv6(host) ? 'IPv6' : 'IPv4', port }, (handle) => {
    const source = new Server();
    const bind = (): void => void (handle.fd >= 0 && listen.call(source, options));
    source.on('listening', () => feed(source, handle));
    source.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EADDRINUSE') setTimeout(bind, RETRY_MS).unref();
      else server.emit('error', error);
    });
    beforeClose(server, () => source.close());
    bind();
  });
}

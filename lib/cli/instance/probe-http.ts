// The GET of `health`.
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { connectTo } from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { codeOf } from '../failure.js';
import type { Definition } from '../file/worker-file.js';
import type { Probe } from './probe-command.js';

export function httpProbe(path: string, isHttps: boolean, { port, listen }: Definition): Probe {
  const host = `localhost:${listen?.port ?? port}`;
  return async (pid, signal) => {
    const sockets: Socket[] = [];
    const open = async (isSecure: boolean): Promise<Socket> => {
      const socket = await (listen ? connectTo(pid, { signal }) : connectOnLoopback(port!, signal));
      sockets.push(socket);
      return isSecure ? secured(socket, signal) : socket;
    };
    try {
      const status = await statusOf(await open(isHttps), host, path, signal);
      if (status >= 400)
        throw Object.assign(new Error(`GET ${path} gave ${status}.`), { code: `STATUS_${status}` });
    } catch (error) {
      const code = String(codeOf(error));
      if (isHttps && code === 'ERR_SSL_WRONG_VERSION_NUMBER')
        throw withHint('It does not speak HTTPS.', 'Remove health.https.', error);
      // Node hangs up on plain HTTP at an HTTPS port. nginx and Go answer with 400.
      if (isHttps || !/^(ECONNRESET|EPIPE|HPE_|STATUS_400)/.test(code)) throw error;
      if (await open(true).catch(() => false))
        throw withHint('It speaks HTTPS.', 'Set health.https to true.', error);
      if (code === 'STATUS_400') throw error;
      throw withHint(
        `GET ${path} got no HTTP answer (${messageOf(error)}).`,
        'If it speaks another protocol, use health.command.',
        error,
      );
    } finally {
      for (const socket of sockets) socket.destroy();
    }
  };
}

function withHint(problem: string, hint: string, cause: unknown): Error {
  return new Error(`${problem} ${hint}`, { cause });
}

async function statusOf(socket: Socket, host: string, path: string, signal: AbortSignal): Promise<number> {
  const createConnection = (): Socket => socket;
  if ((socket as TLSSocket).alpnProtocol === 'h2') {
    const session = process.getBuiltinModule('node:http2').connect(`https://${host}`, { createConnection });
    const stream = session
      .on('error', () => {})
      .request({ ':path': path })
      .on('error', () => {});
    const [headers] = (await once(stream, 'response', { signal }).finally(() => session.destroy())) as [
      { ':status': number },
    ];
    return headers[':status'];
  }
  const request = get({ path, headers: { host, connection: 'close' }, signal, createConnection });
  const [{ statusCode = 0 }] = (await once(
    request.on('error', () => {}),
    'response',
  )) as [IncomingMessage];
  request.destroy();
  return statusCode;
}

/** The certificate is for a public name, and the peer is known to be the copy, so it is not checked. */
async function secured(socket: Socket, signal: AbortSignal): Promise<TLSSocket> {
  const options = {
    socket,
    servername: 'localhost',
    rejectUnauthorized: false,
    ALPNProtocols: ['http/1.1', 'h2'],
  };
  const secure = process
    .getBuiltinModule('node:tls')
    .connect(options)
    .on('error', () => {});
  await once(secure, 'secureConnect', { signal });
  return secure;
}

/** As readiness does, it tries both addresses, whatever `localhost` means on this machine. */
function connectOnLoopback(port: number, signal: AbortSignal): Promise<Socket> {
  const open = async (host: string): Promise<Socket> => {
    const socket = connect({ host, port, signal }).on('error', () => {});
    await once(socket, 'connect');
    return socket;
  };
  return open('127.0.0.1').catch((error) => open('::1').catch(() => Promise.reject(error)));
}

import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import { connectTo, type HealthOptions, type Pid } from '../../index.js';
import type { Definition } from '../file/worker-file.js';

/** Asks one copy over HTTP. */
export function healthCheck({ health, port, listen }: Definition): HealthOptions | false | undefined {
  if (!health) return health;
  const { path = '/', timeout = 5000, ...timing } = health;
  const check = async (pid: Pid): Promise<void> => {
    const signal = AbortSignal.timeout(Math.min(Math.ceil(timeout), 2 ** 31 - 1));
    const socket = await (listen ? connectTo(pid, { signal }) : connectOnLoopback(port!, signal));
    const headers = { host: `localhost:${listen?.port ?? port}`, connection: 'close' };
    const request = get({ path, headers, signal, createConnection: () => socket }).on('error', () => {});
    const [{ statusCode = 0 }] = (await once(request, 'response')) as [IncomingMessage];
    request.destroy();
    if (statusCode >= 400) throw new Error(`GET ${path} gave ${statusCode}.`);
  };
  return { ...timing, timeout, check };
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

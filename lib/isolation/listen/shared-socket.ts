// The sockets that this process holds for its children. It never accepts on one, so it is in no request's way.
import { fstatSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { clearInterval, setInterval } from 'node:timers';
import { getSystemErrorName } from 'node:util';
import type { Life, Owner } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { soon } from '../../core/promises.js';
import { Child } from '../../supervisor/engine/child.js';
import type { ListenAddress, Setup } from '../isolation-options.js';
import { BACKLOG } from './protocol.js';

/** Node's own handle of a socket. It is the only way to bind one without accepting. */
interface TcpHandle {
  readonly fd: number;
  getsockname(into: object): number;
  setBlocking(isBlocking: boolean): void;
  close(): void;
}

type Bind = (host: string | undefined, port: number, family: number) => TcpHandle | number;

export interface SharedSocket {
  readonly key: string;
  readonly handle: TcpHandle;
  readonly address: AddressInfo;
  readonly inode: number;
  /** The children that use it, or will in their next life. */
  readonly owners: Set<Owner>;
}

const RECHECK_MS = 50;

/** Node accepts as soon as its event loop turns, so a process that ends before then does the listening. */
const LISTEN = `if (!require('net').createServer().listen({ fd: 3 }, ${BACKLOG}).listening) process.exitCode = 1; process.exit()`;

const sockets = new Map<string, SharedSocket>();
/** The children that are between two lives. */
const resting = new Map<Owner, SharedSocket>();
let timer: NodeJS.Timeout | undefined;

const keyOf = ({ host = '', port }: ListenAddress): string => `${host} ${port}`;

/** The socket for an address. It stays open for as long as this life's child, or another, is to come back. */
export function shareSocket(life: Life, address: ListenAddress): SharedSocket {
  const { owner } = life;
  const socket = sockets.get(keyOf(address)) ?? open(address);
  // That is how systemd hands it over. The mode is shared, so it must not change under a program that runs.
  if ([...socket.owners].every((each) => resting.has(each))) socket.handle.setBlocking(true);
  socket.owners.add(owner);
  resting.delete(owner);
  life.onExit(() => {
    resting.set(owner, socket);
    timer ??= setInterval(closeUnwantedSockets, RECHECK_MS).unref();
    // A supervisor that has stopped holds no port. To add the same hook again changes nothing.
    owner.parent?.onExit(closeUnwantedSockets);
    // By then the supervisor has decided what comes next.
    soon(closeUnwantedSockets);
  });
  return socket;
}

export function closeUnwantedSockets(): void {
  for (const [owner, socket] of resting) {
    if (willReturn(owner, socket)) continue;
    resting.delete(owner);
    socket.owners.delete(owner);
    if (socket.owners.size > 0) continue;
    sockets.delete(socket.key);
    socket.handle.close();
  }
  if (resting.size > 0) return;
  clearInterval(timer);
  timer = undefined;
}

/** Who has a port that is in use, to complete "in use by ...". */
export function holderOf(port: number): string {
  const held = [...sockets.values()].find(({ address }) => address.port === port);
  return held ? `children that listen on ${held.address.address}` : 'another program';
}

function willReturn(owner: Owner, { key }: SharedSocket): boolean {
  if (!(owner instanceof Child) || !owner.parent.isOpen || owner.status === 'stopped') return false;
  // A replacement may have given it another spec.
  const listen = (owner.spec.source as { setup?: Setup } | undefined)?.setup?.listen;
  return listen !== undefined && keyOf(listen) === key;
}

function open(wanted: ListenAddress): SharedSocket {
  const { host, port } = wanted;
  const net = process.getBuiltinModule('node:net');
  const bind = (net as { _createServerHandle?: Bind })._createServerHandle;
  if (bind === undefined || process.versions.bun !== undefined || process.versions.deno !== undefined) {
    throw new PopulatorError('UNSUPPORTED', 'listen needs Node, to hold a socket without accepting on it.');
  }
  // Without a host it tries :: and then 0.0.0.0, as `server.listen` does.
  const handle = bind(host, port, host === undefined ? 4 : net.isIP(host));
  if (typeof handle === 'number') throw refusal(wanted, getSystemErrorName(handle));
  try {
    const address = {} as AddressInfo;
    // A port that is in use shows only now.
    const status = handle.getsockname(address);
    if (status !== 0) throw refusal(wanted, getSystemErrorName(status));
    const { error, status: exitCode } = process
      .getBuiltinModule('node:child_process')
      .spawnSync(process.execPath, ['-e', LISTEN], {
        stdio: ['ignore', 'ignore', 'ignore', handle.fd],
        cwd: '/',
        env: { ...process.env, NODE_OPTIONS: undefined, NODE_EXTRA_CA_CERTS: undefined },
      });
    if (exitCode !== 0) throw error ?? refusal(wanted, 'EADDRINUSE');
    const socket = {
      key: keyOf(wanted),
      handle,
      address,
      // See `isInherited` for the reason of `bigint`.
      inode: Number(fstatSync(handle.fd, { bigint: true }).ino),
      owners: new Set<Owner>(),
    };
    sockets.set(socket.key, socket);
    return socket;
  } catch (error) {
    handle.close();
    throw error;
  }
}

function refusal({ host, port }: ListenAddress, code: string): Error {
  const problems: Record<string, string> = {
    EADDRINUSE: `Port ${port} is already in use by ${holderOf(port)}`,
    EACCES: `This user may not listen on port ${port}`,
    EADDRNOTAVAIL: `This machine does not have the address ${host}`,
  };
  const message = `${problems[code] ?? `Port ${port} cannot be listened on`} (${code}).`;
  return Object.assign(new Error(message), { code, port });
}

// Reaches one program among several that share a socket, without its help: it connects until Linux shows that
// a process of that session has accepted.
import { once, setMaxListeners } from 'node:events';
import { readFile } from 'node:fs/promises';
import type { AddressInfo, Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { doNothing } from '../../core/promises.js';
import { openFilesOf } from '../process/process-table.js';
import { membersOf } from '../process/sessions.js';

/** A server that reads one connection at a time stands still while it has a probe, so the first look comes soon. */
const FIRST_LOOK_MS = 2;
const LONGEST_PAUSE_MS = 100;
/** The system may favour the copy that has waited longest, and turn to the others only when that one is busy. */
const MOST_AT_ONCE = 16;

const sleep = setTimeout;

/** Resolves to a connection that the session has accepted. It goes on trying until `signal` aborts. */
export async function probe(address: AddressInfo, session: number, signal: AbortSignal): Promise<Socket> {
  setMaxListeners(2 * MOST_AT_ONCE, signal);
  for (let round = 0; ; round++) {
    const probes = new Set(Array.from({ length: Math.min(round + 1, MOST_AT_ONCE) }, () => connect(address)));
    try {
      await Promise.allSettled([...probes].map((socket) => once(socket, 'connect', { signal })));
      const own = await acceptedBy(session, probes, address, signal);
      if (own !== undefined && probes.delete(own)) return own;
    } finally {
      for (const socket of probes) socket.destroy();
    }
    await sleep(Math.min(round * 10, LONGEST_PAUSE_MS), undefined, { signal });
  }
}

function connect({ address, port }: AddressInfo): Socket {
  const host = address === '::' || address === '0.0.0.0' ? '127.0.0.1' : address;
  return process.getBuiltinModule('node:net').connect(port, host).on('error', doNothing);
}

/** Waits until each probe has been accepted by someone, so that they cannot pile up while nobody accepts. */
async function acceptedBy(
  session: number,
  probes: Set<Socket>,
  address: AddressInfo,
  signal: AbortSignal,
): Promise<Socket | undefined> {
  for (let pause = FIRST_LOOK_MS; probes.size > 0; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
    await sleep(pause, undefined, { signal });
    const inodes = await serverEnds(address);
    const files = new Set(
      membersOf([session])
        .get(session)!
        .flatMap(({ pid }) => openFilesOf(pid)),
    );
    for (const socket of probes) {
      const inode = inodes.get(socket.localPort!);
      if (files.has(`socket:[${inode}]`)) return socket;
      if (inode === '0') continue;
      probes.delete(socket);
      socket.destroy();
    }
  }
  return undefined;
}

/** The inode of each open connection to the address, by the client's port. It is 0 until that is accepted. */
async function serverEnds({ family, port }: AddressInfo): Promise<Map<number, string>> {
  const table = await readFile(family === 'IPv6' ? '/proc/net/tcp6' : '/proc/net/tcp', 'latin1');
  const hex = port.toString(16).toUpperCase().padStart(4, '0');
  // After both addresses come the state, in which 01 is established, five other columns, and the inode.
  const rows = table.matchAll(new RegExp(`:${hex} \\w+:(\\w{4}) 01(?: +\\S+){5} +(\\d+)`, 'g'));
  return new Map(Array.from(rows, ([, client, inode]) => [parseInt(client!, 16), inode!]));
}

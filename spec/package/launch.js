import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';

/** Starts a program that is killed after the test, and keeps all that it prints in `out`. */
export function launch(program, args, cwd) {
  const child = Object.assign(spawn(program, args, { cwd }), { out: '' });
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (child.out += data));
  child.closed = once(child, 'close');
  child.prints = (text) =>
    eventually(() => child.out.includes(text)).catch(() => {
      throw new Error(`It never printed "${text}":\n${child.out}`);
    });
  afterTest(() => (child.kill('SIGKILL'), child.closed));
  return child;
}

/** An open WebSocket, with what it has `heard`, and a promise of its `closeCode`. */
export async function connect(port, path) {
  const socket = Object.assign(new WebSocket(`ws://127.0.0.1:${port}${path}`), { heard: [] });
  socket.on('message', (data) => socket.heard.push(String(data)));
  socket.closeCode = new Promise((resolve) => socket.on('close', resolve));
  afterTest(() => socket.terminate());
  await once(socket, 'open');
  return socket;
}

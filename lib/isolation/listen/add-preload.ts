import { guestFile } from '../module/guest-file.js';
import type { Launch } from '../process/launch.js';
import { type Handover, VARIABLE } from './protocol.js';
import { keepingOption } from './wrappers.js';

/** Has each Node process of what is about to be spawned load the preload, which finds `parts` in its variables. */
export function addPreload(launch: Launch, parts: Omit<Handover, 'option'>): void {
  const { env, file, args } = launch;
  const path = guestFile('listen');
  // The `--watch` of Node 24 drops the quotes that a path does not need, and the preload must find its option again.
  const option = `--require ${/[ "]/.test(path) ? JSON.stringify(path) : path}`;
  env.NODE_OPTIONS = `${option} ${env.NODE_OPTIONS ?? ''}`;
  env[VARIABLE] = JSON.stringify({ ...parts, option });
  launch.args = keepingOption([file, ...args], option).slice(1);
}

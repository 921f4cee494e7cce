import { guestFile } from '../module/guest-file.js';
import type { Launch } from '../process/launch.js';
import { type Handover, VARIABLE } from './protocol.js';
import { keepingOption } from './wrappers.js';

/** Has each Node process of what is about to be spawned load the preload, which finds `parts` in its variables. */
export function addPreload(launch: Launch, parts: Omit<Handover, 'option'>): void {
  const { env, file, args } = launch;
  const option = `--require ${JSON.stringify(guestFile('listen'))}`;
  env.NODE_OPTIONS = `${option} ${env.NODE_OPTIONS ?? ''}`;
  env[VARIABLE] = JSON.stringify({ ...parts, option });
  launch.args = keepingOption([file, ...args], option).slice(1);
}

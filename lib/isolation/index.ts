export { command } from './command.js';
export { fork, thread } from './module.js';
export type { CommandOptions, ForkOptions, Ready, Stdio, ThreadOptions } from './options.js';

import { basename } from 'node:path';
import type { Pid } from '../../core/child/pid.js';
import { type ChildSpec, type Kind, makeSpec } from '../../core/child/spec.js';
import { anArray, checkValue, isRecord } from '../../core/validation/rules.js';
import { aPath, type CommandOptions, setupFrom } from '../isolation-options.js';
import { pathOf } from '../process/process-group.js';
import { CommandLife, type CommandSource, wordsOf } from './command-life.js';

type Word = string | number | boolean;

const kind: Kind<CommandSource> = {
  type: 'worker',
  create: (owner, source) => new CommandLife(owner, source),
  idStem: ({ file }) => basename(file),
};

/**
 * Describes a child that is any executable, run without a shell in a process group of its own.
 * Exit code 0 is a `normal` exit, and any other end that was not asked for is a crash.
 *
 * @example
 * command('redis-server', ['--port', 6380], { name: 'redis', ready: { port: 6380 } });
 */
export function command(file: string | URL, options?: CommandOptions): ChildSpec<Pid, Word[]>;
export function command(
  file: string | URL,
  args: readonly Word[] | undefined,
  options?: CommandOptions,
): ChildSpec<Pid, Word[]>;
export function command(file: string | URL, args: unknown = [], options?: CommandOptions): ChildSpec {
  if (options === undefined && isRecord(args)) return command(file, [], args);
  checkValue('command', 'the file', file, aPath);
  checkValue('command', 'args', args, anArray);
  const source = { file: pathOf(file), setup: setupFrom('command', options ?? {}) };
  return makeSpec('command', kind, source, wordsOf(args as unknown[]), options ?? {});
}

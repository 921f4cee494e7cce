import { createRequire } from 'node:module';
import { messageOf } from '../text/describe.js';
import { HELP, readArguments } from './arguments.js';
import { check, logs, plan, restart, status, stop } from './commands.js';
import { codeOf, EXIT, Failure } from './failure.js';
import { unblockTerminal } from './output/terminal.js';
import { printable } from './output/words.js';
import { run } from './run.js';

async function dispatch(args: string[]): Promise<void> {
  const invocation = readArguments(args);
  // The log of `run` deals with its own errors.
  if (invocation.command === 'run') unblockTerminal();
  else process.stdout.on('error', onOutputError);
  if (invocation.command === 'help') return console.log(HELP);
  if (invocation.command === 'version') {
    return console.log((createRequire(__filename)('../../package.json') as { version: string }).version);
  }
  const { command, file, operands, options } = invocation;
  switch (command) {
    case 'run':
      return run(file, options);
    case 'check':
      return check(file);
    case 'status':
      return status(file, options.json ?? false);
    case 'logs':
      return logs(file, operands[0], options);
    case 'plan':
      return plan(file, operands[0]);
    case 'restart':
      return restart(file, operands);
    case 'stop':
      return stop(file);
  }
}

function onOutputError(error: Error): void {
  // A reader that leaves early, as `head` does, has had all that it wanted.
  if (codeOf(error) === 'EPIPE' || process.exitCode === EXIT.failed) return;
  process.exitCode = EXIT.failed;
  console.error(`The output cannot be written: ${messageOf(error)}`);
}

dispatch(process.argv.slice(2)).catch((error) => {
  const exitCode = error instanceof Failure ? error.exitCode : EXIT.failed;
  process.stderr.write(`${printable(messageOf(error))}\n`, () => process.exit(exitCode));
});

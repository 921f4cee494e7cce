// What is costly to make, and is only read afterwards, is made once for all files and jobs of a run.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { sharedTmpdir } from './cleanup.js';
import { eventually } from './waiting.js';

/** Makes the folder of the run, which the jobs find in their environment. Returns a function that removes it. */
export function openRunFolder() {
  const folder = (process.env.POPULATOR_RUN_FOLDER = mkdtempSync(join(sharedTmpdir(), 'populator-run-')));
  // Under root, PostgreSQL runs from here as another user.
  chmodSync(folder, 0o711);
  // The shell's input also ends if this process is interrupted or killed.
  const options = { stdio: ['pipe', 'ignore', 'ignore'], detached: true };
  const shell = spawn('/bin/sh', ['-c', 'read -r line; rm -rf "$1"', 'sh', folder], options);
  const exited = once(shell, 'exit');
  return () => (shell.stdin.end(), exited);
}

/** Resolves to a folder that `fill(folder)` has filled. The first caller of a run fills it, and the others wait. */
export async function oncePerRun(name, fill) {
  const folder = join(process.env.POPULATOR_RUN_FOLDER, name);
  const outcome = `${folder}.outcome`;
  if (isFirstToMake(folder)) {
    const error = await fill(folder).then(
      () => '',
      (error) => error.stack,
    );
    writeFileSync(`${outcome}.draft`, error);
    renameSync(`${outcome}.draft`, outcome);
  }
  await eventually(() => existsSync(outcome), 60_000);
  const error = readFileSync(outcome, 'utf8');
  if (error !== '') throw new Error(`The ${name} could not be made: ${error}`);
  return folder;
}

function isFirstToMake(folder) {
  try {
    mkdirSync(folder);
    return true;
  } catch (error) {
    if (error.code === 'EEXIST') return false;
    throw error;
  }
}

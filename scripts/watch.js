// Runs mocha with the given arguments, and again after each change in lib/ or spec/.
import { spawn } from 'node:child_process';
import { watch } from 'node:fs';
import { createRequire } from 'node:module';

const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
const args = process.argv.length > 2 ? process.argv.slice(2) : ['--config', 'spec/unit.mocharc.cjs'];
let isRunning = false;
let isStale = false;
let timer;

function run() {
  isStale = isRunning;
  if (isRunning) return;
  isRunning = true;
  spawn(process.execPath, [mocha, ...args], { stdio: 'inherit' }).on('exit', () => {
    isRunning = false;
    if (isStale) run();
    else console.log('Waiting for a change in lib/ or spec/.');
  });
}

for (const folder of ['lib', 'spec']) {
  watch(folder, { recursive: true }, () => {
    // One save is often several events.
    clearTimeout(timer);
    timer = setTimeout(run, 100);
  });
}
run();

// Records fresh scenarios from real OTP and replays them: npm run conformance -- [COUNT] [SEED]
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { parseScenarios, replay } from '../spec/conformance/replay.js';

const [count = '5000', seed = String(randomInt(2, 1_000_000))] = process.argv.slice(2);
if (![count, seed].every((word) => /^[1-9]\d*$/.test(word))) {
  console.error('Usage: npm run conformance -- [COUNT] [SEED], both whole numbers from 1 up.');
  process.exit(2);
}

console.log(`Recording ${count} scenarios with seed ${seed}...`);
const recorder = join(import.meta.dirname, '../spec/conformance/record.exs');
const { error, status, stdout } = spawnSync('elixir', [recorder, seed, count], {
  encoding: 'utf8',
  maxBuffer: Infinity,
  stdio: ['ignore', 'pipe', 'inherit'],
});
if (status !== 0) {
  console.error(
    error?.code === 'ENOENT' ? 'This needs Elixir: apt-get install elixir' : 'The recording failed.',
  );
  process.exit(2);
}

const scenarios = parseScenarios(stdout);
let failed = 0;
for (const scenario of scenarios) {
  try {
    await replay(scenario, { slow: false });
    await replay(scenario, { slow: true });
  } catch (mismatch) {
    failed++;
    console.error(
      mismatch.message,
      { ours: mismatch.actual, otp: mismatch.expected },
      JSON.stringify(scenario),
    );
  }
}
console.log(`${scenarios.length - failed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;

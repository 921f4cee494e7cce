// Measures Populator and its peers side by side, each figure in a fresh process. See bench/README.md.
import { spawnSync } from 'node:child_process';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { install } from '../scripts/install.js';
import { comparisonsFor } from './comparisons.js';
import { formatResults, resultOf } from './report.js';

const GROUPS = [...new Set(comparisonsFor(1).map(({ group }) => group))];
const USAGE = `Usage: npm run bench -- [--children N] [--rounds N] [--only GROUP,...] [--json]
The groups are ${GROUPS.join(', ')}.`;

function readArguments() {
  const text = (fallback) => ({ type: 'string', default: fallback });
  const flag = { type: 'boolean' };
  const options = {
    children: text('100000'),
    rounds: text('5'),
    only: text(GROUPS.join()),
    json: flag,
    help: flag,
  };
  const { values } = parseArgs({ options });
  const count = (name) => {
    if (/^[1-9]\d*$/.test(values[name])) return Number(values[name]);
    throw new Error(`--${name} must be a whole number from 1 up, not "${values[name]}".`);
  };
  const only = values.only.split(',');
  const unknown = only.find((group) => !GROUPS.includes(group));
  if (unknown !== undefined) throw new Error(`There is no group "${unknown}".`);
  return { ...values, children: count('children'), rounds: count('rounds'), only };
}

function measure({ contender, workload, size }) {
  const at = (file) => join(import.meta.dirname, file);
  const [file, ...args] =
    contender === 'otp'
      ? [
          'elixir',
          '--erl',
          `+P ${Math.min(134_217_727, Math.max(262_144, size * 2))}`,
          at('contenders/otp.exs'),
        ]
      : [process.execPath, '--expose-gc', at('measure.js'), contender];
  const { status, stdout } = spawnSync(file, [...args, workload, size], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  if (status !== 0) throw new Error(`${contender} failed at ${workload} with ${size}.`);
  return JSON.parse(stdout);
}

function otpVersion() {
  const { status, stdout } = spawnSync('elixir', ['-e', 'IO.write(System.otp_release())'], {
    encoding: 'utf8',
  });
  if (status === 0) return stdout;
  console.error('Skipping Erlang/OTP, as `elixir` was not found. On Debian: apt-get install elixir');
}

function showProgress(line) {
  process.stderr.write(process.stderr.isTTY ? `\r\x1b[K${line}` : line && `${line}\n`);
}

function run({ children, rounds, only, json }) {
  install(import.meta.dirname);
  const otp = otpVersion();
  const comparisons = comparisonsFor(children).filter(({ group }) => only.includes(group));
  const keyOf = ({ contender, workload, size }) => `${contender} ${workload} ${size}`;
  const figures = comparisons
    .flatMap(({ ours, peers }) => [ours, ...peers])
    .filter(({ contender }) => otp || contender !== 'otp');
  const jobs = new Map(figures.map((figure) => [keyOf(figure), { figure, results: [] }]));

  // Round by round, so that a slow spell of the machine falls on all contenders alike.
  for (let round = 0; round < rounds; round++) {
    for (const [index, [key, { figure, results }]] of [...jobs].entries()) {
      showProgress(`[${round * jobs.size + index + 1}/${rounds * jobs.size}] ${key}`);
      results.push(measure(figure));
    }
  }
  showProgress('');

  const samplesOf = (figure) => jobs.get(keyOf(figure))?.results.map((result) => result[figure.field]);
  const results = comparisons.map((comparison) => resultOf(comparison, samplesOf));
  const machine = { cpu: cpus()[0]?.model, cores: availableParallelism(), node: process.version, otp };
  if (json) return console.log(JSON.stringify({ children, rounds, machine, results }, null, 2));
  const peerNote = otp ? `, OTP ${otp}` : '';
  console.log(
    `${children} children, ${rounds} rounds; ${machine.cpu}, ${machine.cores} cores, Node ${machine.node}${peerNote}\n`,
  );
  console.log(formatResults(results));
}

let settings;
try {
  settings = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}
if (settings.help) console.log(USAGE);
else run(settings);

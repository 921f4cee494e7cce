// Counts primes on as many threads as a YAML file says: node examples/threads/main.js [FILE [LIMIT]]
import { call, fromFile, Looper, main, Pool, thread, whereis } from 'populator';

const [file = new URL('pool.yaml', import.meta.url), limit = 50_000_000] = process.argv.slice(2);
const SLICE = 100_000;
const MOST_THREADS = 64;

if (!(limit > 0)) throw new Error(`The limit must be a number above 0, not ${limit}.`);
const jobs = Array.from({ length: Math.ceil(limit / SLICE) }, (_, index) => ({
  from: index * SLICE,
  to: Math.min((index + 1) * SLICE, limit),
}));

function threadNames(settings) {
  const count = Number(settings?.threads ?? NaN);
  if (!Number.isInteger(count) || count < 0 || count > MOST_THREADS) {
    throw new Error(`threads must be a whole number from 0 to ${MOST_THREADS}`);
  }
  return Array.from({ length: count }, (_, index) => `primes.${index + 1}`);
}

const pool = Pool.spec({ name: 'pool', maxQueue: jobs.length });
const app = await main([
  pool,
  Looper.spec({
    name: 'sizer',
    supervisor: pool,
    desiredChildren: fromFile(file, { select: threadNames }),
    childSpec: () => thread(new URL('primes.js', import.meta.url), { heartbeat: 10_000, backoff: true }),
  }),
]);

let [done, reported, primes] = [0, 0, 0];
setInterval(() => {
  console.log(
    `${done} of ${jobs.length} jobs done, ${done - reported} a second, threads: ${whereis(pool)?.stats().size}`,
  );
  reported = done;
}, 1000);

try {
  await Promise.all(jobs.map((job) => call(pool, job).then((count) => ((primes += count), done++))));
  console.log(`There are ${primes} primes below ${limit}.`);
} catch (error) {
  // After Ctrl-C the pool stops, and refuses the jobs that are left.
  if (error.code !== 'NOT_ALIVE') throw error;
  console.log(`Stopped after ${done} jobs: ${error.message}`);
}
await app.stop();

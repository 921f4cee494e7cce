// Counts primes on as many threads as a YAML file says: node examples/threads/main.js [FILE [LIMIT]]
import { DynamicSupervisor, fromFile, Looper, main, thread, whereis } from 'populator';

const [file = new URL('pool.yaml', import.meta.url), limit = 50_000_000] = process.argv.slice(2);
const SLICE = 100_000;
const MOST_THREADS = 64;

if (!(limit > 0)) throw new Error(`The limit must be a number above 0, not ${limit}.`);
const jobs = Array.from({ length: Math.ceil(limit / SLICE) }, (_, index) => ({
  from: index * SLICE,
  to: Math.min((index + 1) * SLICE, limit),
}));
const total = jobs.length;
const idle = new Set();
let [done, primes] = [0, 0];

function threadNames(settings) {
  const count = Number(settings?.threads ?? NaN);
  if (!Number.isInteger(count) || count < 0 || count > MOST_THREADS) {
    throw new Error(`threads must be a whole number from 0 to ${MOST_THREADS}`);
  }
  return Array.from({ length: count }, (_, index) => `primes.${index + 1}`);
}

/** Gives a job to each idle thread, so that a faster one gets more of them. */
function dispatch() {
  for (const pid of idle) {
    if (jobs.length === 0) return;
    idle.delete(pid);
    void work(pid, jobs.shift());
  }
}

async function work(pid, job) {
  try {
    const count = await pid.call(job, { timeout: Infinity });
    primes += count;
    done++;
    idle.add(pid);
  } catch {
    // The thread has crashed or left the pool, and another takes its job.
    jobs.unshift(job);
  }
  if (done < total) return dispatch();
  console.log(`There are ${primes} primes below ${limit}.`);
  await app.stop();
}

const app = await main([
  DynamicSupervisor.spec({ name: 'pool' }),
  Looper.spec({
    name: 'sizer',
    supervisor: 'pool',
    desiredChildren: fromFile(file, { select: threadNames }),
    childSpec: () => thread(new URL('primes.js', import.meta.url), { heartbeat: 10_000, backoff: true }),
  }),
]);

app.on('start', ({ supervisor, pid }) => {
  if (supervisor !== 'pool') return;
  idle.add(pid);
  dispatch();
});

let reported = 0;
setInterval(() => {
  const threads = whereis('pool')?.countChildren().active;
  console.log(`${done} of ${total} jobs done, ${done - reported} a second, threads: ${threads}`);
  reported = done;
}, 1000);

// A server with no handler for signals, in the style that its arguments name.
const cluster = require('node:cluster');
const { existsSync, readFileSync } = require('node:fs');

const has = (word) => process.argv.includes(word);
const { PORT, METRICS } = process.env;

function answer({ url }, response) {
  const end = () => response.end(JSON.stringify({ pid: process.pid, options: process.env.NODE_OPTIONS }));
  if (url === '/noted') console.log('noted');
  if (url !== '/held') return void setTimeout(end, 20);
  console.log('holding');
  const timer = setInterval(() => existsSync('release') && (clearInterval(timer), end()), 10);
}

function create() {
  const tls = () => ({ key: readFileSync('key.pem'), cert: readFileSync('cert.pem') });
  if (has('h2c')) return require('node:http2').createServer(answer);
  if (has('h2')) return require('node:http2').createSecureServer(tls(), answer);
  if (has('https')) return require('node:https').createServer(tls(), answer);
  return require('node:http').createServer(answer);
}

const serve = () => create().listen({ port: PORT, host: '127.0.0.1', exclusive: has('exclusive') });

if (has('cluster') && cluster.isPrimary) {
  if (has('unscheduled')) cluster.schedulingPolicy = cluster.SCHED_NONE;
  cluster.on('exit', () => cluster.fork()).on('message', () => console.log('a stray message'));
  cluster.fork();
  cluster.fork();
} else if (METRICS) {
  create().listen(METRICS, '127.0.0.1', serve);
} else {
  serve();
}

// Hints for what people write who come from pm2, supervisord, Compose, systemd or foreman.
import { basename } from 'node:path';

const TABLE = 'See "Coming from pm2 or supervisord" in docs/command.md.';
const TO_STDOUT = 'All output goes to standard output. For a file, end the `command` with >> web.log 2>&1.';

/** A key without its case, dashes and underscores. */
export const plain = (key: string): string => key.toLowerCase().replace(/[-_]/g, '');

function byWord<Hint extends string>(wordsByHint: Record<Hint, string>): Map<string, Hint> {
  const pairs = Object.entries<string>(wordsByHint);
  return new Map(pairs.flatMap(([hint, words]) => words.split(' ').map((word) => [word, hint as Hint])));
}

const meant = (name: string): string => `Did you mean \`${name}\`?`;

/** By the `plain` form of the key. */
export const SETTING_HINTS: ReadonlyMap<string, string> = byWord({
  [meant('count')]: 'instances replicas numprocs scale',
  [meant('command')]: 'cmd script exec run execstart entrypoint',
  [meant('env')]: 'environment envproduction envdevelopment',
  [meant('cwd')]: 'directory workingdir workingdirectory',
  [meant('restart')]: 'autorestart availability',
  [meant('shutdown')]: 'killtimeout stopgraceperiod stoptimeout timeoutstopsec',
  [meant('startTimeout')]: 'listentimeout timeoutstartsec',
  [meant('maxMemory')]: 'maxmemoryrestart memlimit memorymax memory',
  [meant('stopSignal')]: 'killsignal',
  [meant('stopAsGroup')]: 'treekill killmode',
  [meant('envFile')]: 'environmentfile dotenv',
  [meant('dependsOn')]: 'priority after requires needs',
  [meant('health')]: 'healthcheck livenessprobe',
  [meant('ready')]: 'readinessprobe readylogline',
  [meant('ready: { message: ready }')]: 'waitready',
  [meant('significant')]: 'essential critical',
  [meant('stdin: open')]: 'stdinopen tty istty',
  [meant('listen')]: 'ports socket',
  [meant('port')]: 'incrementvar',
  [meant('backoff: { min: TIME }')]: 'restartdelay expbackoffrestartdelay restartsec',
  [meant('backoff: { maxAttempts: N }')]: 'maxrestarts startretries',
  [meant('count: 0')]: 'autostart disabled',
  'Did you mean `shutdown`? Give it a unit, as in 10s.': 'stopwaitsecs',
  'For copies that share a port, set `listen` and `count`.': 'execmode',
  'Write it in `command`, as in `node --inspect server.js`.': 'interpreter interpreterargs nodeargs',
  'That is the option --min-uptime of `run`.': 'minuptime startsecs',
  'Each copy gets POPULATOR_NAME and POPULATOR_INDEX.': 'instancevar processname',
  'What is left at the end of `shutdown` is always killed.': 'killasgroup',
  'Code is not watched. Use `node --watch` in `command`, or `populator restart`.': 'watch ignorewatch',
  'Have cron or a systemd timer call `populator restart`.': 'cronrestart',
  'Workers run as the user that runs populator.': 'user uid gid',
  [TO_STDOUT]:
    'outfile errorfile logfile mergelogs combinelogs logdateformat stdoutlogfile stderrlogfile redirectstderr loglocation',
});

export const RESTART_ALIASES = byWord({
  permanent: 'always unless-stopped true yes',
  transient: 'on-failure on_failure onfailure unexpected',
  temporary: 'no never false',
});

export const STDIN_ALIASES = byWord({ open: 'true yes pipe inherit', ignore: 'false no closed' });

export const TOP_LEVEL_HINTS: ReadonlyMap<string, string> = byWord({
  [`${meant('workers')} ${TABLE}`]: 'apps services processes programs',
  'Put it under `defaults`.': 'env environment envFile env_file',
});

export const COMMAND_HINTS: ReadonlyMap<string, string> = byWord({
  [meant('run')]: 'start up serve',
  [meant('restart')]: 'reload',
  [meant('status')]: 'list ls ps show describe monit',
  [meant('stop')]: 'kill down shutdown',
  [meant('check')]: 'validate lint test',
  [meant('plan')]: 'diff reread',
  'Edit the file, and the instance follows.': 'scale delete update',
  [meant('logs')]: 'log tail',
  'To run in the background or at boot, use systemd. See docs/command.md.': 'startup save daemon',
});

/** What a file is, if it is plainly for another tool. It is asked only about one that holds no workers. */
export function foreignKindOf(path: string, text: string): string | undefined {
  const name = basename(path);
  const cure = `A worker file is YAML or JSON, as \`workers: { web: { command: node server.js } }\`. ${TABLE}`;
  if (/\.[cm]?[jt]s$/.test(name) || /^\s*(module\.exports|export default)\b/m.test(text)) {
    return `this is JavaScript, such as pm2's ecosystem file or an app itself. ${cure}`;
  }
  if (/^\[(program:.*|supervisord)\]/m.test(text)) return `this is a file for supervisord. ${cure}`;
  return /procfile/i.test(name)
    ? 'to be read as a Procfile, it must be named Procfile or Procfile.SOMETHING.'
    : undefined;
}

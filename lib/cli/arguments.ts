import { parseArgs } from 'node:util';
import { EXIT, Failure } from './failure.js';
import { defaultFile, DEFAULT_FILES, looksLikeFile } from './file/place.js';
import { COMMAND_HINTS } from './file/other-tools.js';
import { suggest } from './output/words.js';

export const HELP = `Usage: populator COMMAND [FILE] [OPTIONS]

Keeps the workers of a YAML or JSON file, or of a Procfile, running, and follows edits to the file.
FILE is populator.yaml, .yml or .json, or else Procfile, in the working folder, unless another is named.

Commands:
  run [FILE]              Run the workers, in the foreground
  check [FILE]            Report every fault in the file
  status [FILE]           Show the workers of the running instance
  logs [FILE] [NAME]      Show the latest lines of all workers, or of the named one
  plan [FILE [OTHER]]     Show what the file, or another in its place, would change
  restart [FILE] [NAME...]
                          Replace all workers, or the named ones, one copy at a time
  stop [FILE]             Stop the running instance, and wait for its end

Options:
  --json                  run, status, logs: print JSON, one object a line
  --timestamps            run, logs: put the time on each line
  -f, --follow            logs: go on printing lines as they come
  --metrics [HOST:]PORT   run: serve /metrics, /health and /ready, by default on 127.0.0.1
  --dashboard [HOST:]PORT run: serve a live page of the workers, by default on 127.0.0.1
  --min-uptime TIME       run: undo a replacement that fails sooner (default: 1s)
  --cluster NAME          run: share the workers among hosts, through DATABASE_URL
  --lease TIME            run, with --cluster: how long a silent host keeps its workers
  --schema NAME           run, with --cluster: the schema of the cluster's tables
  --store-entries         run, with --cluster: keep each copy's last good settings in the database
  --join-delay TIME       run, with --cluster: how long a host is there before copies move to it
  -h, --help              Show this text
  -v, --version           Show the version

A file:
  workers:
    web:
      command: node server.js
      count: 4
      listen: 8000

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 not running.`;

const OPTIONS = {
  json: { type: 'boolean' },
  timestamps: { type: 'boolean' },
  follow: { type: 'boolean', short: 'f' },
  metrics: { type: 'string' },
  dashboard: { type: 'string' },
  'min-uptime': { type: 'string' },
  cluster: { type: 'string' },
  lease: { type: 'string' },
  schema: { type: 'string' },
  'store-entries': { type: 'boolean' },
  'join-delay': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

type Option = keyof typeof OPTIONS;
export type Options = { [O in Option]?: (typeof OPTIONS)[O]['type'] extends 'string' ? string : boolean };

/** What each command takes: how many operands at most, and which options. */
const COMMANDS = {
  run: {
    operands: 1,
    options: [
      'json',
      'timestamps',
      'metrics',
      'dashboard',
      'min-uptime',
      'cluster',
      'lease',
      'schema',
      'store-entries',
      'join-delay',
    ],
  },
  check: { operands: 1, options: [] },
  status: { operands: 1, options: ['json'] },
  logs: { operands: 2, options: ['json', 'timestamps', 'follow'] },
  plan: { operands: 2, options: [] },
  restart: { operands: Infinity, options: [] },
  stop: { operands: 1, options: [] },
} satisfies Record<string, { operands: number; options: Option[] }>;

export type Invocation =
  | { command: 'help' }
  | { command: 'version' }
  | { command: keyof typeof COMMANDS; file: string; operands: string[]; options: Options };

export function misuse(problem: string): Failure {
  return new Failure(`${problem}\nSee \`populator --help\`.`, EXIT.usage);
}

export function readArguments(args: string[]): Invocation {
  // Not strict, as Node's own messages give no hint and speak to programmers.
  const { values, positionals, tokens } = parseArgs({ args, options: OPTIONS, strict: false, tokens: true });
  const [command, first, ...rest] = positionals;
  if (values.help || command === 'help') return { command: 'help' };
  if (values.version) return { command: 'version' };

  const given = tokens.filter((token) => token.kind === 'option');
  for (const { name, rawName, value, inlineValue } of given) {
    if (!Object.hasOwn(OPTIONS, name)) {
      const known = Object.keys(OPTIONS).map((option) => `--${option}`);
      throw misuse(`Unknown option ${rawName}. ${suggest(rawName, known)}`);
    }
    const takesValue = OPTIONS[name as Option].type === 'string';
    if (takesValue && (!value || (!inlineValue && value.startsWith('-')))) {
      throw misuse(`${rawName} needs a value.`);
    }
    if (!takesValue && value !== undefined) throw misuse(`${rawName} takes no value.`);
  }

  if (command === undefined) throw new Failure(`A command is missing.\n\n${HELP}`, EXIT.usage);
  if (!isCommand(command)) {
    const hint = COMMAND_HINTS.get(command) ?? suggest(command, Object.keys(COMMANDS));
    throw misuse(`Unknown command ${JSON.stringify(command)}. ${hint}`);
  }
  const { operands, options } = COMMANDS[command] as { operands: number; options: string[] };
  const misplaced = given.find(({ name }) => !options.includes(name));
  if (misplaced) throw misuse(`${command} does not take ${misplaced.rawName}.`);
  const isName = (command === 'restart' || command === 'logs') && first && !looksLikeFile(first);
  const fallback = first === undefined || isName ? defaultFile() : undefined;
  const surplus = positionals[fallback === undefined ? operands + 1 : operands];
  if (surplus !== undefined) throw misuse(`Too many arguments: ${JSON.stringify(surplus)}.`);
  const file = fallback ?? first;
  if (!file)
    throw misuse(
      `${command} needs a FILE, or one of ${DEFAULT_FILES.join(', ')} or Procfile in this folder.`,
    );
  return {
    command,
    file,
    operands: fallback === undefined ? rest : positionals.slice(1),
    options: values as Options,
  };
}

function isCommand(word: string): word is keyof typeof COMMANDS {
  return Object.hasOwn(COMMANDS, word);
}

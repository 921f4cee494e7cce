// Which values of the workers' environment are hidden, and in whose words. To hide too little leaks a secret, and to
// hide too much leaves `ECONNREFUSED ***:***`.
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { Secrets } from './secrets.js';

type Env = Readonly<Record<string, string | undefined>>;

const SECRET_NAME =
  /PASS|[_A-CE-Z]PWD|SECRET|TOKEN|KEY|CREDENTIAL|AUTH(?!OR(?!IZ))|PRIVATE|SALT|COOKIE|(^|_)PIN$/i;
/** These say where something is, even if that is a secret: `KEY_FILE`, `AUTH_HOST`. */
const PLACE_NAME = /(^|_)(PG)?(HOST|HOSTNAME|PORT|FILE|PATH|DIR|SOCK)$/i;
const PLACE = /^[\w.:/\\-]+$/;
const COMMON_WORD =
  /^(true|false|none|null|trace|debug|info|warn|warning|error|fatal|test|development|staging|production|localhost)$/i;
/** A small number with such a name is a setting, and no PIN: `AUTH_TIMEOUT`, `MAX_TOKENS`. */
const QUANTITY_NAME = /(^|_)(MAX|MIN|TIMEOUT|TTL|MS|SECONDS|SIZE|LENGTH)(_|$)/i;
const PASSWORDS = [
  // In a URL: up to the last @, as a password may hold one, and up to the first, as more URLs may follow.
  /:\/\/[^\s:/]*:(\S+)@/g,
  /:\/\/[^\s:/]*:([^\s@]+)@/g,
  // In a query, or in a list of settings such as `host=db password=x`.
  /(?:password|pwd|secret|token|api_?key)=(?:'([^']+)'|([^\s&;]+))/gi,
];

/** The values of `env`, and the secrets that the workers inherit. */
export class EnvSecrets {
  /** Plain secrets are hidden in the errors of every copy. Other values are hidden only for the copy that has them. */
  readonly #shared = new Secrets();
  readonly #byCopy = new Map<string, Secrets>();

  constructor(inherited: Env) {
    this.#shared.add(Object.entries(inherited).flatMap(secretsIn));
  }

  add(copy: string, env: Env): void {
    const variables = Object.entries(env);
    this.#shared.add(variables.flatMap(secretsIn));
    const own = this.#byCopy.get(copy) ?? new Secrets();
    this.#byCopy.set(copy, own);
    own.add(variables.flatMap(([name, value = '']) => (isHarmless(name, value) ? [] : value)));
  }

  hideIn(words: string, copy: string | undefined): string {
    return this.#shared.hideIn(words, this.#byCopy.get(copy!));
  }
}

function secretsIn([name, value = '']: [string, string | undefined]): string[] {
  const passwords = PASSWORDS.flatMap((pattern) =>
    [...value.matchAll(pattern)].flatMap(([, quoted, bare]) => [quoted ?? bare!, unescape(quoted ?? bare!)]),
  );
  return SECRET_NAME.test(name) && !isHarmless(name, value) ? [value, ...passwords] : passwords;
}

function isHarmless(name: string, value: string): boolean {
  if (COMMON_WORD.test(value) || isIP(value) !== 0) return true;
  if (PLACE_NAME.test(name)) return PLACE.test(value);
  return /^\d{1,5}$/.test(value) && (QUANTITY_NAME.test(name) || !SECRET_NAME.test(name));
}

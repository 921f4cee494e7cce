import { PopulatorError } from '../../core/errors.js';

interface Pg {
  readonly Pool: new (config: object) => unknown;
}

/** Jest has only `require`, and a user's ES bundle only `import`. Inside a `try`, a bundler lets the package be missing. */
export async function loadPg(): Promise<Pg> {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('pg') as Pg;
  } catch {
    try {
      return (await import('pg')).default;
    } catch (cause) {
      const problem = 'A db that is a URL or a config needs the package pg, which could not be loaded.';
      throw new PopulatorError('INVALID_OPTION', `${problem} Add it with \`npm install pg\`.`, { cause });
    }
  }
}

// Writes populator.schema.json from the readers of the worker file.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { importSource } from '../spec/support/source.js';

const filepath = join(import.meta.dirname, '../populator.schema.json');
const { workerFileSchema } = await importSource('cli/file/schema.ts');
writeFileSync(
  filepath,
  await format(JSON.stringify(workerFileSchema), { ...(await resolveConfig(filepath)), filepath }),
);

import type { Schema } from './values.js';
import {
  commandLine,
  SETTING_AS_COMMAND,
  SETTING_AS_NAME,
  defaultSettings,
  type Kind,
  KINDS,
  TAKEN_BY,
  workerSettings,
} from './worker-settings.js';

const worker = { $ref: '#/definitions/worker' };
const short = {
  description: 'Short for a worker that has only this command.',
  type: ['string', 'array'],
  ...commandLine.schema,
  not: { type: 'string', pattern: SETTING_AS_COMMAND.source },
};

/** A worker has one kind, and none of the settings that are for other kinds. */
function schemaOfKind(kind: Kind): Schema {
  const foreign = [...TAKEN_BY].filter(([, kinds]) => !kinds.includes(kind)).map(([key]) => key);
  const refused = [...foreign, ...KINDS.filter((other) => other !== kind)];
  return { required: [kind], properties: Object.fromEntries(refused.map((key) => [key, false])) };
}

/** The JSON Schema of a file of workers. `npm run schema` writes it to populator.schema.json. */
export const workerFileSchema: Schema = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  title: 'Populator workers',
  description: 'The file that `populator run` keeps running.',
  type: 'object',
  required: ['workers'],
  additionalProperties: false,
  patternProperties: { '^x-': { description: 'Not read. It is a place for YAML anchors.' } },
  properties: {
    $schema: { type: 'string' },
    defaults: { $ref: '#/definitions/defaults' },
    workers: {
      description: 'The workers, by name.',
      anyOf: [
        {
          type: 'object',
          propertyNames: { pattern: '\\S' },
          patternProperties: { [SETTING_AS_NAME.source]: worker },
          additionalProperties: { anyOf: [worker, short] },
        },
        { type: 'array', items: { allOf: [worker, { type: 'object', required: ['name'] }] } },
      ],
    },
  },
  definitions: {
    defaults: {
      description: 'Settings for every worker that can take them and does not set them itself.',
      ...defaultSettings.schema,
      type: ['object', 'null'],
    },
    worker: {
      ...workerSettings.schema,
      oneOf: KINDS.map(schemaOfKind),
      not: { required: ['port', 'listen'] },
    },
  },
};

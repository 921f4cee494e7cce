import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

// From the top down: a layer imports only from those after it. The last holds only functions on strings.
const layers = [
  'cli',
  'observe',
  'postgres',
  'populator',
  'dynamic',
  'isolation',
  'supervisor',
  'core',
  'text',
];

const forbid = (folder, regex, message) => ({
  files: [`lib/${folder}/**/*.ts`],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const layering = layers.map((layer, depth) =>
  layer === 'cli'
    ? forbid(
        layer,
        `^(\\.\\./)+(?!(postgres|observe/dashboard)/index\\.js$|(core/cores|populator/file/fault)\\.js$)(${layers.slice(1, -1).join('|')})/`,
        'The command uses the public API alone.',
      )
    : forbid(
        layer,
        `^(\\.\\./)+(index\\.js$|(${layers.slice(0, depth).join('|')})/)`,
        'Imports point down the layers only.',
      ),
);

export default defineConfig(
  { ignores: ['dist', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['spec/**'], languageOptions: { globals: globals.mocha } },
  { files: ['**/*.{ts,tsx,mts,cts}'], extends: [ts.configs.recommended] },
  {
    files: ['lib/**/*.{ts,tsx}'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // A child may throw anything, and what it threw is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
    },
  },
  layering,
);

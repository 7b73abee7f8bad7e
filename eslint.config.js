import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** From the top down. A folder of src/ imports only from those after it. */
const layers = [
  'demo',
  'cli',
  'kubernetes',
  'hunts',
  'runs',
  'workloads',
  'clients',
  'doctor',
  'testbed',
  'lifecycle',
  'access',
  'prepare',
  'supervisor',
  'snapshots',
  'faults',
  'guests',
  'seed',
  'images',
  'profiles',
  'network',
  'qemu',
  'ssh',
  'workspace',
  'checkers',
  'history',
  'host',
];

const layering = layers.slice(1).map((layer, index) => ({
  files: [`src/${layer}/**`],
  rules: {
    'no-console': layer === 'cli' ? 'off' : 'error',
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+((${layers.slice(0, index + 1).join('|')})/|index\\.js)`,
            message: `src/${layer} imports only from the folders below it: see docs/architecture.md.`,
          },
          { regex: '/guests/qmp/', message: 'Only src/machines/guests speaks QMP: see its interface.ts.' },
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist', '.testbed*'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
    },
  },
  layering,
);

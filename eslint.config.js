import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports point one way: files under `folder` may not import from the `forbidden` folders. */
function layer(folder, forbidden) {
  const patterns = [
    {
      regex: `^(\\.\\./)+(${forbidden.join('|')})(/|\\.ts$)`,
      message: `src/${folder} must not depend on this layer.`,
    },
  ];
  return {
    files: [`src/${folder}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
}

/** Matches everything in `folder` but the `allowed` files. */
const insides = (folder, ...allowed) =>
  `${folder}${allowed.map((name) => `(?!/${name})`).join('')}`;

const outer = ['index', 'multiprocess', 'redis', 'adapters', 'cli', 'testing'];

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    // These programs stand in for users of CommonJS.
    files: ['test/package/consumer/*.{cjs,js}'],
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  ...['contract', 'runtime', 'slots'].map((folder) =>
    layer(folder, [
      'policies',
      insides('codec', 'codec'),
      'aof',
      insides('cache', 'stats', 'loading/loading'),
      ...outer,
    ]),
  ),
  layer('codec', ['policies', 'aof', 'cache', ...outer]),
  layer('policies', ['codec', 'aof', 'cache', ...outer]),
  layer('aof', ['policies', 'cache', ...outer]),
  layer('cache', outer),
  layer('multiprocess', ['policies', 'aof', 'cache', 'redis', 'adapters', 'cli']),
  layer('adapters', [
    'policies',
    'aof',
    insides('cache', 'cache\\.ts', 'options/'),
    'multiprocess',
    'redis',
    'cli',
    'testing',
  ]),
  layer('cli', ['policies', insides('cache'), 'multiprocess', 'redis', 'adapters']),
  layer('redis', ['policies', 'cache', 'aof', 'multiprocess', 'adapters', 'cli']),
  layer('testing', ['cache', 'multiprocess', 'redis', 'adapters', 'cli']),
);

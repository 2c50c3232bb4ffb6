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

const BUILT_INS = 'Take it from src/runtime/built-ins.ts, which says why.';

/** `tsc` checks that a constructor assigns each field, but not those that are marked `declare`. */
const assignDeclaredFields = {
  create: (context) => ({
    'PropertyDefinition[declare=true]'(field) {
      const constructor = field.parent.body.find(({ kind }) => kind === 'constructor');
      const target = `this.${field.key.name}`;
      const isAssigned = constructor?.value.body?.body.some(
        ({ expression }) =>
          expression?.operator === '=' && context.sourceCode.getText(expression.left) === target,
      );
      if (!isAssigned)
        context.report({ node: field, message: `The constructor must assign ${target}.` });
    },
  }),
};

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
    files: ['src/**/*.ts'],
    ignores: ['src/cli/**'],
    plugins: { local: { rules: { 'assign-declared-fields': assignDeclaredFields } } },
    rules: {
      'local/assign-declared-fields': 'error',
      'no-restricted-globals': ['error', { name: 'Buffer', message: BUILT_INS }],
      '@typescript-eslint/no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^node:', allowTypeImports: true, message: BUILT_INS }] },
      ],
      // `import { type X }` would still load the module.
      '@typescript-eslint/no-import-type-side-effects': 'error',
    },
  },
  {
    // Its public declarations name the global `Buffer`.
    files: ['src/adapters/undici.ts'],
    rules: { 'no-restricted-globals': 'off' },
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
  layer('functions', ['policies', 'aof', 'cache', ...outer]),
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

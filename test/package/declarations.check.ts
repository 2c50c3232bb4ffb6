import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { describe, expect, inject, test } from 'vitest';
import { entryPoints } from './manifest.ts';

const USE = `
  import { Cache, LruPolicy } from 'aof-cache';
  const cache = new Cache<string, number>({ maxEntries: 1, policy: new LruPolicy() });
  export const found: number | undefined = cache.get('a');
  export const closed: Promise<void> = cache[Symbol.asyncDispose]();
  // @ts-expect-error The types have not decayed to any.
  cache.set('a', 'text');
`;

/** Compiles a strict consumer, and returns the errors in it and in this package's declarations. */
function compile(project, specifiers, { extensions, ...settings }) {
  const exports = specifiers.map((specifier, i) => `export * as entry${i} from '${specifier}';`);
  const files = extensions.map((extension) => join(project, `consumer.${extension}`));
  for (const file of files) writeFileSync(file, [USE, ...exports].join('\n'));
  const json = { strict: true, exactOptionalPropertyTypes: true, target: 'es2022', ...settings };
  const { options, errors } = ts.convertCompilerOptionsFromJson(json, project);
  const host = { ...ts.createCompilerHost(options), getCurrentDirectory: () => project };
  const program = ts.createProgram(files, options, host);
  // The hosts' own declarations are theirs to get right: unstorage's import all its optional peers.
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) =>
      /^(consumer|node_modules.aof-cache.dist)/.test(relative(project, fileName)),
    );
  expect(ours.length).toBeGreaterThan(specifiers.length);
  const diagnostics = ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  return ts.formatDiagnostics([...errors, ...diagnostics], host);
}

describe.each([
  { module: 'node16', moduleResolution: 'node16', extensions: ['mts', 'cts'] },
  { module: 'esnext', moduleResolution: 'bundler', extensions: ['ts'] },
])('without skipLibCheck, under $moduleResolution', (resolution) => {
  test("every entry point compiles with Node's types", () => {
    const specifiers = entryPoints.map(({ specifier }) => specifier);
    const settings = { ...resolution, lib: ['es2022'], types: ['node'] };
    expect(compile(inject('full'), specifiers, settings)).toBe('');
  });

  test('all but the adapters compile with no other package installed', () => {
    const specifiers = ['multiprocess', 'redis', 'testing'].map((name) => `aof-cache/${name}`);
    expect(compile(inject('bare'), specifiers, { ...resolution, types: [] })).toBe('');
  });
});

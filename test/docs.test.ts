import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { transform } from 'esbuild';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { Cache } from '../src/index.ts';
import { builtImport } from './support/built.ts';
import { temporaryDirectory } from './support/directory.ts';
import { startScript } from './support/process.ts';
import { isFullVolume } from './support/volume.ts';

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (path) => readFileSync(resolve(root, path), 'utf8');
const markdownIn = (folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));
const pages = [...markdownIn('.'), ...markdownIn('docs')];

const FENCE = /^ *```(\w*).*\n([^]*?)^ *```$/gm;

/** The code blocks of a page, padded so that errors give the line on the page. */
function blocksOf(page) {
  const text = read(page);
  return [...text.matchAll(FENCE)].map(({ 1: language, 2: code, index }) => {
    const line = text.slice(0, index).split('\n').length;
    return {
      language,
      code: '\n'.repeat(line) + code,
      file: join(root, `${page}.${line}.${language}`),
    };
  });
}

const blocksIn = (language) =>
  pages.flatMap(blocksOf).filter((block) => block.language === language);

/** The errors that `diagnose` finds in `blocks`, each compiled as a module beside its page. */
function errorsIn(blocks, overrides, diagnose) {
  expect(blocks).not.toEqual([]);
  const sources = new Map(blocks.map(({ file, code }) => [file, code]));
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const options = { ...ts.parseJsonConfigFileContent(config, ts.sys, root).options, ...overrides };
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => sources.get(resolve(file)) ?? ts.sys.readFile(file);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  const program = ts.createProgram([...sources.keys()], options, host);
  const errors = blocks.flatMap(({ file }) => diagnose(program, program.getSourceFile(file)));
  return ts.formatDiagnostics(errors, host);
}

// This costs as much as a run of tsc, so .ci/run runs it beside that.
test.runIf(isFullVolume)('every TypeScript block compiles against the source', () => {
  const blocks = blocksIn('ts').map(({ file, code }) => {
    const importsCache = /import [^;]*\bCache\b[^;]* from/.test(code);
    return { file, code: importsCache ? code : `import { Cache } from 'aof-cache';${code}` };
  });
  // An example may stop at a result, and may use syntax that the source does without.
  const overrides = { noUnusedLocals: false, noUnusedParameters: false, erasableSyntaxOnly: false };
  expect(errorsIn(blocks, overrides, ts.getPreEmitDiagnostics)).toBe('');
});

test('every JavaScript block parses', () => {
  const overrides = { allowJs: true, noResolve: true, noLib: true, types: [] };
  const parse = (program, file) => program.getSyntacticDiagnostics(file);
  expect(errorsIn(blocksIn('js'), overrides, parse)).toBe('');
});

test("the README's first example runs twice, and leaves its data on disk", async () => {
  const { code } = blocksOf('README.md').find(({ language }) => /^[jt]s$/.test(language));
  const directory = temporaryDirectory();
  const example = join(directory, 'example.mjs');
  const source = code.replace("'aof-cache'", builtImport('src/index.ts'));
  writeFileSync(example, (await transform(source, { loader: 'ts', target: 'node20' })).code);
  const script = 'process.chdir(process.argv[1]); await import(process.argv[2]);';
  for (let run = 0; run < 2; run++) {
    const { exited } = startScript(script, [directory, pathToFileURL(example).href]);
    expect(await exited).toMatchObject({ code: 0, stderr: '' });
  }
  const [, path] = /Cache\.open[^(]*\('([^']+)'/.exec(code);
  const cache = await Cache.open(join(directory, path), { readOnly: true });
  expect(cache.size).toBeGreaterThan(0);
  await cache.close();
});

test('examples.test.ts runs every file in examples/', () => {
  const rows = read('test/examples.test.ts').matchAll(/\[\s*'([\w-]+)',\s*\//g);
  const covered = [...rows].map(([, name]) => `${name}.mjs`);
  expect(covered.sort()).toEqual(readdirSync(join(root, 'examples')).sort());
});

const proseOf = (page) => read(page).replace(FENCE, '');

/** The anchors that GitHub gives to the headings of a page. */
function anchorsOf(page) {
  const seen = new Map();
  return [...proseOf(page).matchAll(/^#+ (.+)/gm)].map(([, heading]) => {
    const slug = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    const repeats = seen.get(slug) ?? 0;
    seen.set(slug, repeats + 1);
    return repeats === 0 ? slug : `${slug}-${repeats}`;
  });
}

function resolves(page, link) {
  const [path, anchor] = link.split('#');
  const target = path === '' ? join(root, page) : join(root, dirname(page), path);
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

test('every relative link leads to a file and a heading', () => {
  const links = pages.flatMap((page) => {
    const prose = proseOf(page).replace(/`[^`\n]*`/g, '');
    const found = [...prose.matchAll(/(?:\]\(|^\[.+\]: )([^\s)]+)/gm)];
    return found.map(([, link]) => ({ page, link })).filter(({ link }) => !/^\w+:/.test(link));
  });
  expect(links).not.toEqual([]);
  expect(links.filter(({ page, link }) => !resolves(page, link))).toEqual([]);
});

// A module hook with which Node itself loads TypeScript. native-modules.ts says why.

import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { transform } from 'esbuild';

/** Loads a `.ts` file as an ES module, without its types. */
export async function load(url, context, nextLoad) {
  if (!new URL(url).pathname.endsWith('.ts')) return nextLoad(url, context);
  const { code } = await transform(readFileSync(fileURLToPath(url)), {
    loader: 'ts',
    target: 'node20',
    supported: { 'import-attributes': true },
    sourcefile: url,
    sourcemap: 'inline',
    sourcesContent: false,
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  });
  return { format: 'module', source: code, shortCircuit: true };
}

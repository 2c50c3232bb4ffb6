// Packages that few programs need, and that would take longer to import than the rest of the library.
//
// Loading one must be synchronous and survive a bundler. `createRequire` does not survive, and both
// a CommonJS go-between and inlined code cost every import some 3 ms. So the build puts in each
// package's text (see tsdown.config.js), which is compiled on first use as Node's loader would.
// That also makes it a copy of our own: it shares no extension or patch with the host program's.

import type * as Msgpackr from 'msgpackr';

/** msgpackr, in the build that has no native add-on. */
export const loadMsgpackr = /* @__PURE__ */ lazily(
  () => evaluate('msgpackr', sourceOf('msgpackr/index-no-eval')) as typeof Msgpackr,
);

/** Calls `create` when its result is first needed, and again only if it threw. */
export function lazily<T extends object>(create: () => T): () => T {
  let created: T | undefined;
  return () => (created ??= create());
}

/** The exports of a CommonJS file that requires no other. */
function evaluate(filename: string, source: string): unknown {
  const vm = process.getBuiltinModule('node:vm');
  const module = { exports: {} };
  const body = vm.compileFunction(source, ['exports', 'module'], { filename });
  Reflect.apply(body, undefined, [module.exports, module]);
  return module.exports;
}

/** The build replaces each call with its result. */
function sourceOf(specifier: string): string {
  const { resolve } = process.getBuiltinModule('node:module').createRequire(import.meta.url);
  return process.getBuiltinModule('node:fs').readFileSync(resolve(specifier), 'utf8');
}

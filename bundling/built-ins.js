/**
 * Takes Node's own modules from `process.getBuiltinModule`. An `import` of one evaluates all its lazy
 * exports, and so loads streams, MIME types and more that nobody needs.
 */
export function withoutBuiltInImports(chunk) {
  return chunk.replace(/^import (\w+)?,? ?({.*})? ?from ("node:.+");$/gm, (_, whole, named, id) =>
    [whole, named?.replaceAll(' as ', ': ')]
      .filter(Boolean)
      .map((binding) => `const ${binding} = process.getBuiltinModule(${id});`)
      .join('\n'),
  );
}

/** The global `Buffer` is a getter, which V8 has to call at each use. */
export function withOwnBuffer(chunk) {
  const declaration = "const { Buffer } = process.getBuiltinModule('node:buffer');";
  return /\bBuffer\./.test(chunk) ? chunk.replace(/^(?=\/\/#region)/m, `${declaration}\n`) : chunk;
}

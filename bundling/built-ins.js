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

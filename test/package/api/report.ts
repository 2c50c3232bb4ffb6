import { createRequire } from 'node:module';
import { join, parse } from 'node:path';
import { pathToFileURL } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { entryPoints, root } from '../manifest.ts';
import { readDeclarations } from './declarations.ts';

const load = {
  import: (file) => import(pathToFileURL(file).href),
  require: createRequire(import.meta.url),
};
const list = (names) => names.map((name) => `- \`${name}\``).join('\n');
const code = (declarations) =>
  `\`\`\`ts\n${declarations.map(({ text }) => text).join('\n\n')}\n\`\`\``;

/** The report of each entry point by file name, from the build for `import` or for `require`. */
export async function createReports(condition) {
  const modules = entryPoints.map(({ files }) => join(root, files[condition]));
  const surfaces = readDeclarations(modules.map((file) => file.replace(/\.([cm])js$/, '.d.$1ts')));
  const style = { ...(await resolveConfig(modules[0])), parser: 'markdown' };
  const reports = new Map();
  for (const [i, { specifier, files }] of entryPoints.entries()) {
    const { exported, unnamed } = surfaces[i];
    // The declarations cannot tell a class from one that is exported only as a type.
    const values = Object.keys(await load[condition](modules[i]));
    const names = new Set([...exported.map(({ name }) => name), ...values].sort());
    const sections = [
      `# ${specifier}`,
      'Generated from the build by `npm run update:api`.',
      '## Exports',
      list([...names].map((name) => (values.includes(name) ? name : `type ${name}`))),
      code(exported),
      ...(unnamed.length > 0 ? ['## Used above, but not exported', code(unnamed)] : []),
    ];
    reports.set(`${parse(files.import).name}.md`, await format(sections.join('\n\n'), style));
  }
  return reports;
}

// What a build tool does with its cache: look up each file's result, and store those that are missing.
// With `edition`, one file in a hundred has changed. It prints how many it has stored.
import { STORES } from '../../shared/stores.mjs';

const SCRIPT_LENGTH = 5000;

const { readFileSync, writeSync } = process.getBuiltinModule('node:fs');
const [name, directory, entries, edition] = process.argv.slice(2);

// Real script, of which each result gets a different part.
const path = new URL('../../../node_modules/typescript/lib/typescript.js', import.meta.url);
const script = readFileSync(path, 'latin1');
const startOf = (index) => (index * 7919) % (script.length - SCRIPT_LENGTH);

const store = await STORES[name](directory);
let stored = 0;
for (let index = 0; index < Number(entries); index++) {
  const file = `src/part${index % 97}/file${index}.ts`;
  const key = `${file}@${edition !== undefined && index % 100 === 0 ? edition : 0}`;
  const found = store.get(key);
  if (found === undefined) {
    const code = script.slice(startOf(index), startOf(index) + SCRIPT_LENGTH);
    store.set(key, { file, code, imports: ['./a.ts', './b.ts'], builtAt: index, isModule: true });
    stored++;
  } else if (
    found.file !== file ||
    found.code.at(-1) !== script[startOf(index) + SCRIPT_LENGTH - 1]
  )
    throw new Error(`The result for ${file} is wrong.`);
}
await store.close();
writeSync(1, String(stored));

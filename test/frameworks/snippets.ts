import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../package/manifest.ts';

/** The code blocks under `heading` in a page of the docs. */
export function codeUnder(page, heading) {
  const sections = readFileSync(join(root, 'docs', page), 'utf8').split(/^#+ /m);
  const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? '';
  const blocks = [...section.matchAll(/^```\w+\n([^]*?)^```$/gm)].map(([, code]) => code);
  assert.notEqual(blocks.length, 0, `docs/${page} has no code under "${heading}".`);
  return blocks;
}

/** The same as an object, from the file that each block's opening comment names to the block. */
export function filesUnder(page, heading) {
  const nameOf = (code) =>
    /^\/\/ (\S+)\n/.exec(code)?.[1] ?? assert.fail(`No file name in ${code}`);
  return Object.fromEntries(codeUnder(page, heading).map((code) => [nameOf(code), code]));
}

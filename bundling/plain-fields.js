// Turns the `#private` members of internal classes into plain ones, in the built code only.
//
// V8 checks a brand at each call of a private method, and the longer bytecode keeps it from inlining.
// And a field that is declared before the constructor assigns it starts as `undefined`, after which
// V8 no longer knows its type. Without both, a `set` takes a quarter less time.

import ts from 'typescript';

/** No instance of a class from these files is ever in a user's hands. */
const INTERNAL =
  /^src\/(aof|codec|slots|cache\/(entries|eviction|expiry|persistence|store|writing)|cache\/events|policies\/(adaptive\/|segments|slot-lists))/;

/** `chunk` is bundled JavaScript, in which a comment names the file that each region came from. */
export function withPlainFields(chunk) {
  return chunk.replace(/^\/\/#region (.+)\n[^]*?^\/\/#endregion$/gm, (region, path) =>
    INTERNAL.test(path) ? rewrite(region) : region,
  );
}

function rewrite(code) {
  const edits = [];
  const visit = (node, owner) => {
    // A subclass keeps its own, so that they cannot collide with those of its base.
    if (ts.isClassLike(node)) owner = node.heritageClauses ? undefined : node;
    const replace = (text) => edits.push({ start: node.getStart(), end: node.end, text });
    if (owner && isNeedlessDeclaration(node, owner)) replace('');
    else if (owner && ts.isPrivateIdentifier(node)) replace(`_${node.text.slice(1)}`);
    else ts.forEachChild(node, (child) => void visit(child, owner));
  };
  visit(ts.createSourceFile('region.js', code, ts.ScriptTarget.Latest, true));
  return edits.reduceRight(
    (rest, { start, end, text }) => rest.slice(0, start) + text + rest.slice(end),
    code,
  );
}

/** Whether `node` only declares a field that the constructor has a statement to assign. */
function isNeedlessDeclaration(node, owner) {
  if (!ts.isPropertyDeclaration(node) || node.initializer) return false;
  const statements = owner.members.find(ts.isConstructorDeclaration)?.body.statements ?? [];
  return statements.some((statement) =>
    statement.getText().startsWith(`this.${node.name.text} = `),
  );
}

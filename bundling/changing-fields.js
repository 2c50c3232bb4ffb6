// Has each constructor store once more to the fields that change later, in the built code only.
//
// V8 takes a field for a constant until its second store, and then throws away all the code that
// relied on it. The first checkpoint, rewrite or `clear` would each have the write path recompiled.

import ts from 'typescript';

/** `chunk` is bundled JavaScript. */
export function withChangingFields(chunk) {
  const source = ts.createSourceFile('chunk.js', chunk, ts.ScriptTarget.Latest, true);
  // By class for stores to `this`. Any other store may be to a field of any class.
  const changed = new Map([[source, new Set()]]);
  const visit = (node, owner, isConstructing) => {
    if (ts.isClassLike(node)) changed.set((owner = node), new Set());
    if (ts.isFunctionLike(node)) isConstructing = ts.isConstructorDeclaration(node);
    const target = targetOf(node);
    if (target && ts.isPropertyAccessExpression(target)) {
      const isOwn = target.expression.kind === ts.SyntaxKind.ThisKeyword;
      if (!isOwn || !isConstructing) changed.get(isOwn ? owner : source).add(target.name.text);
    }
    ts.forEachChild(node, (child) => void visit(child, owner, isConstructing));
  };
  visit(source, source, false);

  return [...changed]
    .filter(([owner]) => owner !== source)
    .flatMap(([owner, own]) =>
      editsFor(owner, (name) => own.has(name) || changed.get(source).has(name)),
    )
    .sort((a, b) => b.at - a.at)
    .reduce((rest, { at, text }) => rest.slice(0, at) + text + rest.slice(at), chunk);
}

/** What `node` assigns to, if anything. */
function targetOf(node) {
  const { FirstAssignment, LastAssignment, PlusPlusToken, MinusMinusToken } = ts.SyntaxKind;
  if (ts.isBinaryExpression(node)) {
    const { kind } = node.operatorToken;
    return kind >= FirstAssignment && kind <= LastAssignment ? node.left : undefined;
  }
  return [PlusPlusToken, MinusMinusToken].includes(node.operator) ? node.operand : undefined;
}

function editsFor(owner, changes) {
  // A subclass has no `this` where the stores would go.
  if (owner.heritageClauses) return [];
  const store = (name) => (changes(name.text) ? `this.${name.text} = this.${name.text};` : '');
  const declared = owner.members
    .filter((member) => ts.isPropertyDeclaration(member) && !member.modifiers)
    .map(({ name }) => store(name))
    .join('');
  const body = owner.members.find(ts.isConstructorDeclaration)?.body;
  if (!body) return [{ at: owner.end - 1, text: declared && `constructor() {${declared}}` }];
  const assigned = body.statements
    .filter((statement) => /^this\.\w+ = /.test(statement.getText()))
    .map(({ end, expression }) => ({ at: end, text: store(expression.left.name) }));
  return [{ at: body.getStart() + 1, text: declared }, ...assigned];
}

// Reads the public surface out of built declaration files, whatever chunks they are split into.

import { dirname } from 'node:path';
import ts from 'typescript';

const printer = ts.createPrinter({ removeComments: true });

/**
 * For each file: the declarations that it exports, and those that they lead to and that no file
 * exports. Both are sorted by name, so that moving code about changes nothing.
 */
export function readDeclarations(files) {
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const resolve = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const exportsOf = (file) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  const nameable = new Set(files.flatMap(exportsOf).map(resolve));
  const isOurs = (node) =>
    ts.isSourceFile(statementOf(node).parent ?? node) &&
    dirname(node.getSourceFile().fileName) === dirname(files[0]);

  function collectUnnamed(node, found) {
    const mention = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = mention && resolve(mention);
    if (
      symbol &&
      !nameable.has(symbol) &&
      !found.has(symbol) &&
      symbol.declarations?.some(isOurs)
    ) {
      found.add(symbol);
      for (const declaration of symbol.declarations) collectUnnamed(declaration, found);
    }
    ts.forEachChild(node, (child) => collectUnnamed(child, found));
  }

  const describe = (symbols) =>
    [...symbols]
      .sort((a, b) => a.name.localeCompare(b.name, 'en'))
      .map((symbol) => ({ name: symbol.name, text: print(resolve(symbol)) }));

  return files.map((file) => {
    const exported = exportsOf(file);
    const unnamed = new Set();
    for (const node of exported.flatMap((symbol) => resolve(symbol).declarations)) {
      collectUnnamed(node, unnamed);
    }
    return { exported: describe(exported), unnamed: describe(unnamed) };
  });
}

const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);

const print = (symbol) =>
  symbol.declarations
    .map((node) =>
      printer.printNode(ts.EmitHint.Unspecified, statementOf(node), node.getSourceFile()),
    )
    .join('\n');

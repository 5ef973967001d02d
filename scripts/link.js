/**
 * Two steps after esbuild, for V8's sake. It compiles a `const` into the code that uses it, down to
 * the offset of a field, and looks a `var` up each time; hot loops differ by a quarter. esbuild makes
 * every top-level name a `var`, and in one file that loads parts on demand, a `var` that is set later.
 */
import typescript from "typescript";

const { SyntaxKind } = typescript;

/** @typedef {[start: number, end: number, text: string]} Edit */

/**
 * A bundle in which each top-level `var` that nothing assigns to is a `const`.
 * @param {string} code
 */
export function withConstants(code) {
  return edited(code, constantsIn(parsed(code)));
}

/**
 * ES modules, as esbuild splits them, in one expression: a function that runs the one named `entry`
 * and gives its exports. Each of the others runs when it is first imported.
 * @param {Map<string, string>} modules By the names under which they import each other.
 * @param {string} entry
 */
export function linked(modules, entry) {
  const functions = [...modules].map(([name, code]) => `"${name}"() {\n${asBody(code)}\n},`);
  return `(function (require, bundleUrl, __dirname) {
    "use strict";
    const $modules = {\n${functions.join("\n")}\n};
    const $loaded = new Map();
    function $load(name) {
      if (!Object.hasOwn($modules, name)) return require(name);
      if (!$loaded.has(name)) $loaded.set(name, $modules[name]());
      return $loaded.get(name);
    }
    const $import = async (name) => $load(name);
    return $load("${entry}");
  })`;
}

/** @param {string} code */
function asBody(code) {
  const file = parsed(code);
  const edits = constantsIn(file);
  let exported = "";
  for (const node of descendantsOf(file)) {
    if (typescript.isImportDeclaration(node)) edits.push(replacing(node, importAsCall(node)));
    else if (node.kind === SyntaxKind.ImportKeyword) edits.push(replacing(node, "$import"));
    else if (typescript.isExportDeclaration(node)) {
      const { elements } = /** @type {typescript.NamedExports} */ (node.exportClause);
      exported = elements
        .map(({ name, propertyName = name }) => `${name.text}:${propertyName.text}`)
        .join();
      edits.push(replacing(node, ""));
    }
  }
  return `${edited(code, edits)};\nreturn {${exported}};`;
}

/** @param {typescript.ImportDeclaration} declaration */
function importAsCall({ moduleSpecifier, importClause }) {
  const call = `$load(${moduleSpecifier.getText()})`;
  const { name: whole, namedBindings: bindings } = importClause ?? {};
  // Only Node's own modules are imported whole or by default.
  const targets = whole ? [whole.text] : [];
  if (bindings && typescript.isNamespaceImport(bindings)) targets.push(bindings.name.text);
  else if (bindings) {
    const pairs = bindings.elements.map(({ name, propertyName }) =>
      propertyName ? `${propertyName.text}:${name.text}` : name.text,
    );
    targets.push(`{${pairs.join()}}`);
  }
  return targets.map((target) => `const ${target}=${call};`).join("") || `${call};`;
}

/**
 * Goes by names alone, so a local variable that is assigned keeps its namesake a `var` too.
 * @param {typescript.SourceFile} file
 * @returns {Edit[]}
 */
function constantsIn(file) {
  const assigned = new Set(descendantsOf(file).flatMap((node) => namesIn(targetOf(node))));
  return file.statements.filter(typescript.isVariableStatement).flatMap(({ declarationList }) => {
    const isConstant = declarationList.declarations.every(
      ({ name, initializer }) => initializer && !namesIn(name).some((each) => assigned.has(each)),
    );
    const start = declarationList.getStart();
    const isVar = file.text.startsWith("var", start);
    return isVar && isConstant ? [[start, start + "var".length, "const"]] : [];
  });
}

/**
 * What a node assigns to, if anything.
 * @param {typescript.Node} node
 */
function targetOf(node) {
  if (typescript.isBinaryExpression(node)) {
    const { kind } = node.operatorToken;
    const assigns = kind >= SyntaxKind.FirstAssignment && kind <= SyntaxKind.LastAssignment;
    return assigns ? node.left : undefined;
  }
  if (typescript.isPrefixUnaryExpression(node) || typescript.isPostfixUnaryExpression(node)) {
    const steps = [SyntaxKind.PlusPlusToken, SyntaxKind.MinusMinusToken].includes(node.operator);
    return steps ? node.operand : undefined;
  }
  const isLoop = typescript.isForOfStatement(node) || typescript.isForInStatement(node);
  return isLoop && !typescript.isVariableDeclarationList(node.initializer)
    ? node.initializer
    : undefined;
}

/**
 * The variables in a target, which may be a pattern. A property is none.
 * @param {typescript.Node | undefined} target
 */
function namesIn(target) {
  if (
    !target ||
    typescript.isPropertyAccessExpression(target) ||
    typescript.isElementAccessExpression(target)
  ) {
    return [];
  }
  return descendantsOf(target)
    .filter(typescript.isIdentifier)
    .map(({ text }) => text);
}

/** @param {string} code */
function parsed(code) {
  return typescript.createSourceFile("bundle.js", code, typescript.ScriptTarget.Latest, true);
}

/**
 * @param {typescript.Node} node
 * @param {typescript.Node[]} nodes
 */
function descendantsOf(node, nodes = []) {
  nodes.push(node);
  node.forEachChild((child) => void descendantsOf(child, nodes));
  return nodes;
}

/**
 * @param {typescript.Node} node
 * @param {string} text
 * @returns {Edit}
 */
function replacing(node, text) {
  return [node.getStart(), node.end, text];
}

/**
 * @param {string} code
 * @param {Edit[]} edits
 */
function edited(code, edits) {
  let result = "";
  let done = 0;
  for (const [start, end, text] of edits.toSorted(([a], [b]) => a - b)) {
    result += code.slice(done, start) + text;
    done = end;
  }
  return result + code.slice(done);
}

// An ESLint rule against circles of imports. Those of the usual plugins let type imports pass.
import { readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";

/** @type {Map<string, string[]>} */
const imports = new Map();

/** @param {string} file @returns {string[]} */
function importsOf(file) {
  if (!imports.has(file)) {
    const found = readFileSync(file, "utf8").matchAll(/(?:from |import\()"(\.[^"]+\.tsx?)"/g);
    imports.set(
      file,
      Array.from(found, ([, path = ""]) => resolve(dirname(file), path)),
    );
  }
  return imports.get(file) ?? [];
}

/** @param {string} start @param {string} goal @returns {string[] | undefined} the shortest way */
function wayFrom(start, goal) {
  const ways = new Map([[start, [start]]]);
  for (const [file, way] of ways) {
    if (file === goal) return way;
    for (const next of importsOf(file)) if (!ways.has(next)) ways.set(next, [...way, next]);
  }
  return undefined;
}

/** @type {import("eslint").Rule.RuleModule} */
export const noImportCircle = {
  create: ({ filename, cwd, report }) => ({
    /** @param {import("estree").ImportDeclaration} node */
    "ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration"(node) {
      const path = String(node.source?.value);
      const way = path.startsWith(".") && wayFrom(resolve(dirname(filename), path), filename);
      if (!way) return;
      const files = way.map((file) => relative(cwd, file)).join(" > ");
      report({ node, message: `This import closes a circle: ${files}.` });
    },
  }),
};

import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import typescript from "typescript-eslint";
import { noImportCircle } from "./scripts/no-import-circle.js";

/** A layer imports only from those after it. See docs/internals/architecture.md. */
const layers = [
  "commands",
  "browse",
  "library",
  "mount",
  "inspect",
  "repair",
  "send",
  "image",
  "restore",
  "fsck",
  "files",
  "salvage",
  "volume",
  "devices",
  "checker",
  "print-tree",
  "ondisk",
  "base",
];
const withoutIo = ["checker", "print-tree", "ondisk"];

function importRules(layer, index) {
  const patterns = layers.slice(0, index).map((above) => ({
    regex: `^(\\.\\./)+${above}/`,
    message: `${layer}/ lies below ${above}/, and imports point down only.`,
  }));
  if (withoutIo.includes(layer)) {
    patterns.push({ regex: "^node:fs", message: `${layer}/ does no I/O.` });
  }
  return {
    files: [`src/${layer}/**`],
    rules: { "no-restricted-imports": ["error", { patterns }] },
  };
}

export default defineConfig(
  { ignores: ["dist"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: { process: "readonly", console: "readonly", URL: "readonly" } },
    rules: { curly: ["error", "multi-line"], eqeqeq: "error", "no-duplicate-imports": "error" },
  },
  {
    files: ["{src,scripts,bench,images}/**/*.{ts,tsx}"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  {
    files: ["bin/**"],
    languageOptions: { sourceType: "commonjs", globals: { __dirname: "readonly" } },
    rules: { "@typescript-eslint/no-require-imports": "off" },
  },
  layers.map(importRules),
  {
    files: ["src/browse/page/**"],
    rules: {
      "no-restricted-syntax": [
        "error",
        {
          selector: "[name=/^(dangerouslySetInnerHTML|innerHTML|outerHTML|insertAdjacentHTML)$/]",
          message: "What comes from the disk is text, and never markup.",
        },
      ],
    },
  },
  {
    files: ["test/**"],
    rules: {
      "no-restricted-properties": [
        "error",
        ...["mock", "doMock", "resetModules"].map((property) => ({
          object: "vi",
          property,
          message: "Test files share their modules. Use vi.spyOn on the module's export.",
        })),
      ],
    },
  },
  {
    files: ["src/**"],
    plugins: { local: { rules: { "no-import-circle": noImportCircle } } },
    rules: { "local/no-import-circle": "error" },
  },
  {
    files: ["src/**"],
    ignores: ["src/commands/**"],
    rules: {
      "no-console": "error",
      "no-restricted-properties": [
        "error",
        ...["exit", "exitCode", "stdin", "stdout", "stderr"].map((property) => ({
          object: "process",
          property,
          message: "Only commands/ touches the terminal.",
        })),
      ],
    },
  },
);

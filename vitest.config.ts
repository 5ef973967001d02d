import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { defineConfig, type Plugin, type TestProjectConfiguration } from "vitest/config";

// The tests need no network, and start Node hundreds of times; each start would parse these.
delete process.env.NODE_EXTRA_CA_CERTS;

const testFiles = readdirSync(join(import.meta.dirname, "test"), { recursive: true })
  .map((file) => `test/${String(file).replaceAll("\\", "/")}`)
  .filter((file) => file.endsWith(".test.ts"));

/** `npm run test:long` runs these, and `npm test` all others. */
const isLong = (file: string): boolean => file.endsWith(".long.test.ts");

const mocksModules = (file: string): boolean =>
  /\bvi\.(mock|doMock|resetModules)\(/.test(readFileSync(join(import.meta.dirname, file), "utf8"));

/**
 * Loading the source and warming it up takes longer than most test files do, so they share their
 * processes. One that mocks a module needs the source loaded anew, and gets a process of its own.
 */
function projects(name: string, files: string[]): TestProjectConfiguration[] {
  const [mocking, plain] = [
    files.filter(mocksModules),
    files.filter((file) => !mocksModules(file)),
  ];
  return [
    { extends: true, test: { name, include: plain, isolate: false } },
    { extends: true, test: { name: `${name}:mocking`, include: mocking } },
  ];
}

/**
 * Vitest calls a getter at every use of an imported name, which hot loops cannot afford. The source
 * has no import circle and reassigns no export, so it can take each name once.
 */
const constantImports: Plugin = {
  name: "constant-imports",
  transform: {
    filter: { id: `${import.meta.dirname}/src/**` },
    handler: (source) => ({
      code: source.replaceAll(
        /^import (\{.*\}) from ("\..*\.ts");$/gm,
        (_, names: string, path: string, at: number) =>
          `import * as $${at} from ${path}; const ${names.replaceAll(" as ", ": ")} = $${at};`,
      ),
      map: null,
    }),
  },
};

export default defineConfig({
  plugins: [constantImports],
  test: {
    projects: [
      ...projects(
        "quick",
        testFiles.filter((file) => !isLong(file)),
      ),
      ...projects("long", testFiles.filter(isLong)),
    ],
    setupFiles: ["test/support/no-leaks.ts"],
    restoreMocks: true,
    unstubEnvs: true,
    unstubGlobals: true,
    // Every core has a worker, so threads that help to collect garbage would only wait for one.
    execArgv: ["--single-threaded-gc", "--min-semi-space-size=32", "--max-semi-space-size=32"],
    experimental: { fsModuleCache: true },
    maxWorkers: availableParallelism(),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    chaiConfig: { truncateThreshold: 300 },
  },
});

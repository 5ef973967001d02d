import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

// The tests need no network, and start Node hundreds of times; each start would parse these.
delete process.env.NODE_EXTRA_CA_CERTS;

/** What is long by nature. `npm run test:long` runs these, and `npm test` all others. */
const LONG = "test/**/*.long.test.ts";

const common = {
  // Loading the source and warming it up takes longer than most files do, so they share processes.
  isolate: false,
  setupFiles: ["test/support/no-leaks.ts"],
  restoreMocks: true,
  unstubEnvs: true,
  unstubGlobals: true,
  // Every core has a worker, so threads that help to collect garbage would only wait for one.
  execArgv: ["--single-threaded-gc", "--min-semi-space-size=32", "--max-semi-space-size=32"],
  testTimeout: 120_000,
  hookTimeout: 120_000,
  chaiConfig: { truncateThreshold: 300 },
};

export default defineConfig({
  test: {
    projects: [
      { test: { ...common, name: "quick", include: ["test/**/*.test.ts"], exclude: [LONG] } },
      { test: { ...common, name: "long", include: [LONG] } },
    ],
    // One more than there are cores, since tests often wait for a flush or a mount.
    maxWorkers: availableParallelism() + 1,
    experimental: { fsModuleCache: true },
  },
});

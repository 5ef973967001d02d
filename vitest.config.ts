import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** What is long by nature. `npm run test:long` runs these, and `npm test` all others. */
const LONG = "test/**/*.long.test.ts";

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: "quick", include: ["test/**/*.test.ts"], exclude: [LONG] } },
      { extends: true, test: { name: "long", include: [LONG] } },
    ],
    maxWorkers: availableParallelism(),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    chaiConfig: { truncateThreshold: 300 },
  },
});

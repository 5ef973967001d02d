import { defineCommand, Exit } from "./command.ts";

export const findRoot = defineCommand({
  name: "find-root",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

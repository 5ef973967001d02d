import { defineCommand, Exit } from "./command.ts";

export const dumpTree = defineCommand({
  name: "dump-tree",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

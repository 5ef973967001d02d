import { defineCommand, Exit } from "./command.ts";

export const dumpSuper = defineCommand({
  name: "dump-super",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

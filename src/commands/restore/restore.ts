import { defineCommand, Exit } from "../command.ts";

export const restore = defineCommand({
  name: "restore",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

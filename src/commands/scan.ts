import { defineCommand, Exit } from "./command.ts";

export const scan = defineCommand({
  name: "scan",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

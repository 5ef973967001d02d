import { defineCommand, Exit } from "../command.ts";

export const check = defineCommand({
  name: "check",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

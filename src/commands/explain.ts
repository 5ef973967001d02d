import { defineCommand, Exit } from "./command.ts";

export const explain = defineCommand({
  name: "explain",
  operands: "DEV...",
  summary: "Not built yet",
  options: {},
  examples: [],
  run: async () => Exit.USAGE,
});

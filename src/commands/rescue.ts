import type { Command } from "./command.ts";

export const rescueCommands: readonly Command[] = [];

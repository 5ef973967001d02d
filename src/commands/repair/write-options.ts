import { formatOption, type Flags, type OptionTable } from "../cli/command.ts";

/** The flags of every command that writes to a filesystem. */
export const consentOptions = {
  "dry-run": { type: "boolean", describe: "Show the plan, and write nothing" },
  yes: { alias: "y", type: "boolean", describe: "Write without asking" },
  "give-up": {
    type: "string",
    array: true,
    requiresArg: true,
    describe: "Write over something else that the disks hold, by the name that the refusal gives",
  },
} as const satisfies OptionTable;

export const writeOptions = {
  ...consentOptions,
  "undo-file": {
    type: "string",
    requiresArg: true,
    describe: "Where to keep the undo journal (default: a new file in this folder)",
  },
  degraded: { type: "boolean", describe: "Go ahead without the devices that are gone for good" },
  verbose: { alias: "v", type: "boolean", describe: "List every finding and every affected file" },
  ...formatOption,
} as const satisfies OptionTable;

export type ConsentFlags = Flags<typeof consentOptions>;
export type WriteFlags = Flags<typeof writeOptions>;

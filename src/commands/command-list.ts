import { check } from "./check/check.ts";
import type { Command, CommandGroup } from "./command.ts";
import { dumpSuper } from "./dump-super.ts";
import { dumpTree } from "./dump-tree.ts";
import { explain } from "./explain.ts";
import { findRoot } from "./find-root.ts";
import { rescueCommands } from "./rescue.ts";
import { restore } from "./restore/restore.ts";
import { scan } from "./scan.ts";

/** In the order of the help. */
export const commandList: readonly (Command | CommandGroup)[] = [
  check,
  restore,
  explain,
  dumpTree,
  {
    name: "inspect-internal",
    summary: "Look at the structures on disk",
    commands: [dumpTree, dumpSuper, findRoot, scan],
  },
  { name: "rescue", summary: "Make one particular repair, or undo one", commands: rescueCommands },
];

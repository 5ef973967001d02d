import { check } from "./check/check.ts";
import type { Command, CommandGroup } from "./command.ts";
import { completionOf } from "./completion.ts";
import { dumpSuper } from "./dump-super.ts";
import { dumpTree } from "./dump-tree.ts";
import { explain } from "./explain.ts";
import { findRoot } from "./find-root.ts";
import { logicalResolve, mapLogical, physicalResolve } from "./inspect/addresses.ts";
import { cat } from "./inspect/cat.ts";
import { listChunks, minDevSize } from "./inspect/chunks.ts";
import { device } from "./inspect/device.ts";
import { extentRefs } from "./inspect/extent-refs.ts";
import { encodedRead, extents } from "./inspect/extents.ts";
import { filesystem } from "./inspect/filesystem.ts";
import { ls } from "./inspect/ls.ts";
import { qgroup } from "./inspect/qgroup.ts";
import { inodeResolve, rootid, subvolidResolve } from "./inspect/resolve.ts";
import { subvolume } from "./inspect/subvolume.ts";
import { treeStats } from "./inspect/tree-stats.ts";
import { rescueCommands } from "./rescue.ts";
import { restore } from "./restore/restore.ts";
import { scan } from "./scan.ts";

/** In the order of the help. */
export const commandList: readonly (Command | CommandGroup)[] = [
  check,
  restore,
  explain,
  ls,
  cat,
  filesystem,
  subvolume,
  device,
  qgroup,
  dumpTree,
  {
    name: "inspect-internal",
    summary: "Look at the structures on disk",
    commands: [
      dumpTree,
      dumpSuper,
      treeStats,
      minDevSize,
      listChunks,
      inodeResolve,
      logicalResolve,
      subvolidResolve,
      rootid,
      mapLogical,
      physicalResolve,
      extentRefs,
      extents,
      encodedRead,
      findRoot,
      scan,
    ],
  },
  { name: "rescue", summary: "Make one particular repair, or undo one", commands: rescueCommands },
  completionOf(() => commandList),
];

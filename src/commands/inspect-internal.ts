import type { CommandGroup } from "./command.ts";
import { dumpSuper } from "./dump-super.ts";
import { dumpTree } from "./dump-tree.ts";
import { findRoot } from "./find-root.ts";
import { logicalResolve, mapLogical, physicalResolve } from "./inspect/addresses.ts";
import { listChunks, minDevSize } from "./inspect/chunks.ts";
import { extentRefs } from "./inspect/extent-refs.ts";
import { encodedRead, extents } from "./inspect/extents.ts";
import { inodeResolve, rootid, subvolidResolve } from "./inspect/resolve.ts";
import { treeStats } from "./inspect/tree-stats.ts";
import { scan } from "./scan.ts";

export const inspectInternal: CommandGroup = {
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
};

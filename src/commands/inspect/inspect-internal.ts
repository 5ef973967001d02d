import type { CommandGroup } from "../cli/command.ts";
import { dumpSuper } from "../dump/dump-super.ts";
import { dumpTree } from "../dump/dump-tree.ts";
import { logicalResolve, physicalResolve } from "./addresses.ts";
import { listChunks, minDevSize } from "./chunks.ts";
import { extentRefs } from "./extent-refs.ts";
import { encodedRead, extents } from "./extents.ts";
import { findRoot } from "./find-root.ts";
import { mapLogical } from "./map-logical.ts";
import { mapSwapfile } from "./map-swapfile.ts";
import { rescueMap } from "./rescue-map.ts";
import { inodeResolve, rootid, subvolidResolve } from "./resolve.ts";
import { scan } from "./scan.ts";
import { treeStats } from "./tree-stats.ts";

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
    mapSwapfile,
    physicalResolve,
    extentRefs,
    extents,
    encodedRead,
    findRoot,
    scan,
    rescueMap,
  ],
};

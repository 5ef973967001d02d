/** The commands that only look. They load as one, since they share most of their code. */
export { dumpTree } from "./dump/dump-tree.ts";
export { explain } from "./check/explain.ts";
export { inspectInternal } from "./inspect/inspect-internal.ts";
export { cat } from "./inspect/cat.ts";
export { device } from "./inspect/device.ts";
export { filesystem } from "./inspect/filesystem.ts";
export { ls } from "./inspect/ls.ts";
export { qgroup } from "./inspect/qgroup.ts";
export { subvolume } from "./inspect/subvolume.ts";

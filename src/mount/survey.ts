/** What must be done before a mount appears, since a request that ran into it would hold up all others. */
import type { Task } from "../base/task.ts";
import type { Namespace } from "../files/namespace.ts";
import { ForestWalk, inWalkOrder } from "../volume/forest-walk.ts";
import type { Volume } from "../volume/volume.ts";

/** Reads every tree block once. Salvage then scans, if a lost block needs it, and keeps the stand-ins. */
export async function salvageTrees(volume: Volume, task: Task): Promise<void> {
  task.begin("Reading the metadata");
  const forest = new ForestWalk(volume.blocks, { start: () => {} }, task);
  for (const root of inWalkOrder(volume.roots())) {
    if (!root.isDead) await forest.walk(root.pointer, root);
  }
}

/** The top's lost+found is wanted by the first `ls`. Other subvolumes are gone through on demand. */
export async function findStrays(namespace: Namespace, task: Task): Promise<void> {
  const { files } = namespace;
  task.begin("Looking for nameless files", 0, "items");
  const root = namespace.root();
  await root.subvolume.totals();
  for (const pass = namespace.prepare(root); !pass.next().done;) await task.pause();
  for (const id of namespace.isWhole ? files.subvolumeIds : []) {
    files.isListed(id);
    if (task.due) await task.pause();
  }
}

/** What is done before a mount appears, so that no request has to wait for it. */
import type { Task } from "../base/task.ts";
import type { FileSystem } from "../files/file-system.ts";
import type { Namespace } from "../files/namespace.ts";
import { Inspection } from "../inspect/inspection.ts";
import { isSubvolumeId } from "../ondisk/key.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import { ForestWalk, inWalkOrder, type Visit } from "../volume/forest-walk.ts";
import { spaceOf, type Space } from "./stat.ts";

/** Without `salvages` there can be no scan. Gives what `statfs` is to show. */
export async function survey(
  volume: SalvagedVolume,
  namespace: Namespace,
  salvages: boolean,
  task: Task,
): Promise<Space> {
  if (salvages) await readTrees(volume, namespace.files, task);
  await findStrays(namespace, task);
  const space = spaceOf(new Inspection(volume, task));
  // A failing disk may yet lose its first block. Then only the requests that need it are to wait.
  volume.evidence.postponeScan();
  return space;
}

/** Salvage scans if a lost block needs it, and keeps the stand-ins. */
async function readTrees(volume: SalvagedVolume, files: FileSystem, task: Task): Promise<void> {
  task.begin("Reading the metadata");
  let mayLackItems = false;
  const start = ({ pointer, read }: Visit): void => {
    const isSound = read.ok && !read.copies && !read.block.doubt;
    mayLackItems ||= !isSound && isSubvolumeId(pointer.tree);
  };
  const forest = new ForestWalk(volume.blocks, { start }, task);
  for (const root of inWalkOrder(volume.roots())) {
    if (!root.isDead) await forest.walk(root.pointer, root);
  }
  if (mayLackItems) files.indexBackrefs();
}

/** The top's lost+found is wanted by the first `ls`. Other subvolumes are gone through on demand. */
async function findStrays(namespace: Namespace, task: Task): Promise<void> {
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

/** Times the comparison of namespaces that a repair makes, against a check of the same image. */
import { Task } from "../src/base/task.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { diagnose } from "../src/fsck/diagnose.ts";
import { inodeItem } from "../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../src/ondisk/key.ts";
import { plannedDevices } from "../src/repair/commit/changes.ts";
import { measureCost } from "../src/repair/cost.ts";
import { Plan } from "../src/repair/plan.ts";
import { rebuild } from "../src/repair/rebuild.ts";
import { Survey } from "../src/repair/survey.ts";
import { openVolume } from "../src/salvage/open-volume.ts";
import { Volume } from "../src/volume/volume.ts";

const CHANGED_FILES = 100;

/** The plan gives new owners to files all over the top-level subvolume, in memory. In seconds. */
export async function timeComparison(
  image: string,
): Promise<{ comparison: number; check: number }> {
  const [device, task] = [FileDevice.open(image), new Task()];
  const timed = async (work: (volume: Volume) => Promise<unknown>): Promise<number> => {
    const volume = await openVolume([device], {}, task);
    const start = performance.now();
    await work(volume);
    return (performance.now() - start) / 1000;
  };
  try {
    const plan = new Plan(await openVolume([device], {}, task));
    const tree = plan.tree(TreeId.FS);
    const { inodeCount } = await diagnose(plan.volume, {}, task);
    for (let count = 0; count < CHANGED_FILES; count++) {
      const inode = ObjectId.FIRST_FREE + Math.floor((count * inodeCount) / CHANGED_FILES);
      const item = tree.editable(key(inode, KeyType.INODE_ITEM, 0))!;
      tree.put(item.key(), inodeItem.encode({ ...inodeItem.read(item.view, item.at), uid: 4321 }));
    }
    const changes = await rebuild(plan, await Survey.of(plan.volume, task), task);
    const after = await Volume.open(plannedDevices(plan.volume, changes));
    const comparison = await timed(async (before) => {
      const { length } = await measureCost(plan, before, after, task);
      if (length !== CHANGED_FILES) throw new Error(`the comparison found ${length} changed files`);
    });
    return { comparison, check: await timed((volume) => diagnose(volume, {}, task)) };
  } finally {
    device.close();
  }
}

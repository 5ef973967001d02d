/** Where a swap file starts on its device, which is what resuming from hibernation asks for. */
import type { Entry } from "../files/namespace.ts";
import { InodeFlag } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import type { DeviceAddress } from "../volume/chunk.ts";
import { chunkOver } from "./address-users.ts";
import { shownPath } from "./browser.ts";
import { describeExtent } from "./file-extents.ts";
import { LookupError, type Inspection } from "./inspection.ts";

/** Throws if the kernel could not swap to the file, for the way that it is stored. */
export function swapfileStart(inspection: Inspection, file: Entry): DeviceAddress {
  const { subvolume, inode } = file;
  const unfit = (reason: string): LookupError =>
    new LookupError(`${shownPath(file)} cannot be a swap file: ${reason}`, "EINVAL");
  const flags = inode.attributes?.flags ?? 0;
  if (!(flags & InodeFlag.NODATACOW)) throw unfit("it is not NOCOW");
  if (flags & InodeFlag.COMPRESS) throw unfit("it is marked for compression");

  let start: DeviceAddress | undefined;
  let covered = 0;
  for (const item of inspection.items(subvolume.tree, keysOf(inode.number, KeyType.EXTENT_DATA))) {
    const { type, offset, length, logical, skip, algorithm } = describeExtent(item);
    if (type === "hole" || offset > covered) throw unfit("it has holes");
    if (logical === undefined) throw unfit("it is stored inline");
    if (algorithm !== "none") throw unfit("part of it is compressed");
    const chunk = chunkOver(inspection, logical);
    if (chunk.profile.name !== "single") throw unfit(`part of it is ${chunk.profile.name}`);
    const place = chunk.locate(logical + skip, 0);
    start ??= place;
    if (place.devid !== start.devid) throw unfit("it lies on several devices");
    covered = offset + length;
  }
  if (covered < inode.size) throw unfit("it has holes");
  if (!start) throw unfit("it is empty");
  return start;
}

/** Damage to data, its checksums and its parity. */
import { ExtentType, fileExtent } from "../../../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../../src/ondisk/key.ts";
import { readRange } from "../../../src/volume/tree.ts";
import { append, edit, regular } from "../../support/damage.ts";
import { rewrite } from "../../support/repair.ts";
import { NOISE, photoAddress, SECTOR } from "./targets.ts";

export const dataCases = [
  [
    "checksums-overlap",
    "across two leaves",
    async (image) => {
      // With an item for each sector, the checksums need a second leaf.
      await rewrite(image.paths, (plan) => {
        for (const item of image.itemsIn(TreeId.CSUM)) {
          for (let at = 0; at < item.size; at += 4) {
            const own = key(item.objectid, item.type, item.offset + (at / 4) * SECTOR);
            plan.tree(TreeId.CSUM).put(own, item.data().subarray(at, at + 4));
          }
        }
      });
      const items = readRange((await image.open()).tree(TreeId.CSUM)).readable;
      const closer = items[items.findLastIndex((item) => item.slot === 0) - 1];
      image.replaceItem(closer, (old) => [{ ...old, data: Buffer.concat([old.data, old.data]) }]);
    },
  ],
  [
    "checksum-surplus",
    "past all data",
    append(TreeId.CSUM, key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, 2 ** 40), new Uint8Array(4)),
  ],
  [
    "checksum-preallocated",
    "data turned into preallocation",
    edit(regular, fileExtent, { type: ExtentType.PREALLOC }),
  ],
  ["data-damaged", "a sector of noise", (image) => image.writeLogical(photoAddress(image), NOISE)],
  [
    "data-copy-damaged",
    "one mirror",
    (image) => image.writeLogical(photoAddress(image), NOISE, 1),
    "raid1",
  ],
  [
    "parity-wrong",
    "noise in P",
    (image) => {
      const chunk = image.pristine.chunks.find(photoAddress(image));
      const { devid, offset } = chunk.locateColumn(photoAddress(image), chunk.dataStripes);
      image.writePhysical(image.pathOf(devid), offset, NOISE);
    },
    "raid5",
  ],
];

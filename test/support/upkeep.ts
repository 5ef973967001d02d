/** What a replace, btrfstune and a full disk leave of a sample. */
import { closeSync, openSync, statSync, writeSync } from "node:fs";
import { createDevice } from "../../images/kernel.ts";
import { visitNonZeroFileBlocks } from "../../images/sparse.ts";
import { devItem, devReplace, ReplaceState } from "../../src/ondisk/device-items.ts";
import { dirEntries, dirEntry, FileType } from "../../src/ondisk/file-items.ts";
import { nameHash } from "../../src/ondisk/key-hashes.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, superblockLayout, SuperFlag } from "../../src/ondisk/superblock.ts";
import { REPLACEMENT_KEY } from "../../src/volume/replacement.ts";
import { rewrite } from "./repair.ts";

/** The share of the chunk, beside what the sample takes and the nodes above the new leaves. */
const FILLING = 0.9;

export const recordReplacement = (values) => (image) => {
  const added = { key: REPLACEMENT_KEY, data: devReplace.encode(values) };
  const stats = image.itemsIn(TreeId.DEV, KeyType.PERSISTENT_ITEM).at(-1);
  image.replaceItem({ leaf: stats.leaf, key: () => REPLACEMENT_KEY }, () => []);
  image.replaceItem(stats, (old) => [old, added]);
};

/** A sparse copy of one of the image's devices. */
export function cloneDevice(image, devid, number = 9) {
  const original = image.pathOf(devid);
  const path = createDevice(image.folder, number, statSync(original).size);
  const descriptor = openSync(path, "r+");
  visitNonZeroFileBlocks(original, (offset, bytes) => {
    writeSync(descriptor, bytes, 0, bytes.length, offset);
  });
  closeSync(descriptor);
  return path;
}

/** Records a running replace of a device, and gives the path of a target that has all of it. */
export function runningTarget(image, devid = 1) {
  recordReplacement({ state: ReplaceState.STARTED, sourceDevid: devid })(image);
  const path = cloneDevice(image, devid);
  const uuid = new Uint8Array(16).fill(7);
  image.editSuperblock({ devItem: { devid: 0, uuid } }, { paths: [path] });
  return path;
}

/** The target had dropped out when the replace was cancelled, so it still has its magic. */
export function abandonedTarget(image, devid = 1) {
  const path = runningTarget(image, devid);
  recordReplacement({ state: ReplaceState.CANCELED, sourceDevid: 2n ** 64n - 1n })(image);
  return path;
}

/** As Linux does to a device that it lets go of. */
export function eraseMagic(image, path) {
  for (const offset of SUPERBLOCK_OFFSETS.filter((each) => each < statSync(path).size)) {
    image.writePhysical(path, offset + superblockLayout.magic.start, new Uint8Array(8));
  }
}

export function clearSeedFlag(image) {
  image.editSuperblock({ flags: SuperFlag.WRITTEN }, { paths: [image.pathOf(1)] });
}

/** Ends the mirror's second device with its last chunk, and fills the metadata with attributes. */
export async function fillMetadata(image) {
  const { chunks, superblock } = image.pristine;
  const ends = chunks.all.flatMap(({ stripes, stripeSize }) =>
    stripes.filter(({ devid }) => devid === 2).map(({ offset }) => offset + stripeSize),
  );
  const totalBytes = Math.max(...ends);
  image.editItem(image.itemsIn(TreeId.CHUNK)[1], devItem, { totalBytes });
  image.editSuperblock({ devItem: { totalBytes } }, { paths: [image.pathOf(2)] });

  const { length } = chunks.find(image.pristine.rootPointers.root.address);
  const { inode } = image.inodeOf("docs/a.txt");
  const value = new Uint8Array(superblock.nodeSize * 0.75);
  await rewrite(image.paths, (plan) => {
    for (let leaf = 0; leaf < (FILLING * length) / superblock.nodeSize; leaf++) {
      const name = Buffer.from(`user.${leaf}`);
      const record = dirEntries.encode(dirEntry.encode({ type: FileType.XATTR }), name, value);
      plan.tree(TreeId.FS).put(key(inode, KeyType.XATTR_ITEM, nameHash(name)), record);
    }
  });
}

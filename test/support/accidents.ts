/** What befalls whole disks, done to copies of the samples. */
import { statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { writeAt } from "../../images/content.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { rootItem } from "../../src/ondisk/root-items.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { disk, piecesOf } from "../devices/support/disks.ts";

const PIECE = 64 * KIB;

/** Copies the mebibytes `from` up to `to` of a file to a disk on which it starts at `start`. */
export function lay(source, path, start, from = 0, to = statSync(source).size / MIB) {
  const within = (file, first) =>
    piecesOf(file, PIECE).filter(([at]) => at >= (first + from) * MIB && at < (first + to) * MIB);
  for (const [at, bytes] of within(path, start)) writeAt(path, at, bytes.fill(0));
  for (const [at, bytes] of within(source, 0)) writeAt(path, start * MIB + at, bytes);
  return path;
}

/** A DOS table. Each partition is a start and a size, in mebibytes. */
export function dosTable(...partitions) {
  const table = Buffer.alloc(512);
  partitions.forEach(([start, size], slot) => {
    table[450 + 16 * slot] = 0x83;
    table.writeUInt32LE((start * MIB) / 512, 454 + 16 * slot);
    table.writeUInt32LE((size * MIB) / 512, 458 + 16 * slot);
  });
  table.writeUInt16LE(0xaa55, 510);
  return table;
}

export function partitioned(image, mebibytes, ...partitions) {
  return disk(mebibytes * MIB, { 0: dosTable(...partitions) }, join(image.folder, "whole.img"));
}

/** The superblock, the first descriptor and the root inode of an ext4. */
export function ext4Start({ hasRoot = true } = {}) {
  const bytes = Buffer.alloc(256 * KIB);
  bytes.writeUInt32LE(2, KIB + 24);
  bytes.writeUInt16LE(0xef53, KIB + 56);
  bytes.writeUInt16LE(256, KIB + 88);
  bytes.writeUInt32LE(40, 4 * KIB + 8);
  if (hasRoot) bytes.writeUInt16LE(0o040755, 160 * KIB + 256);
  return bytes;
}

/** The second half of a mirror changed docs/a.txt in the same generation, at the same addresses. */
export function splitMirror(image) {
  const onSecond = ({ leaf, at }, layout, values) => {
    const copy = image.pristine.chunks.find(leaf.address).stripes.findIndex((s) => s.devid === 2);
    image.editBlock(leaf.address, (_, view) => layout.write(view, at, values), { copy });
  };
  const ctime = { seconds: 2_000_000_000, nanoseconds: 123_456 };
  const transid = image.pristine.superblock.generation + 1;
  const roots = image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM);
  onSecond(
    roots.find(({ objectid }) => objectid === TreeId.FS),
    rootItem,
    { ctime },
  );
  onSecond(image.itemsOf("docs/a.txt", KeyType.INODE_ITEM)[0], inodeItem, {
    ctime,
    transid,
    uid: 7,
  });
}

/** Three leaves of the extent tree give way to others of the same generations. */
export function writeTwice(image) {
  const [other] = image.blocksOf(TreeId.DEV);
  const leaves = image.blocksOf(TreeId.EXTENT).filter(({ isLeaf }) => isLeaf);
  for (const { address, generation } of leaves.slice(0, 3)) {
    image.editBlock(address, (bytes) => {
      bytes.set(other.bytes);
      blockHeader.write(viewOf(bytes), 0, { bytenr: address, generation });
    });
  }
}

/** Writes over the first mebibytes, without taking up space for zeros. */
export function overwrite(path, mebibytes, filler = 0) {
  for (const [at, bytes] of piecesOf(path, MIB)) {
    if (at < mebibytes * MIB) writeAt(path, at, bytes.fill(filler));
  }
}

/** Lays the blocks in use of one sample over another, which leaves the rest, as mkfs does. */
export function formatOver(path, young) {
  const { size } = statSync(young);
  truncateSync(path, Math.max(size, statSync(path).size));
  for (const [at, bytes] of piecesOf(young, PIECE)) writeAt(path, at, bytes);
}

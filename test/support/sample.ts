import { closeSync, openSync, readSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { unpackSample } from "../../images/archive.ts";
import { fromText } from "../../src/base/byte-string.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { remembered } from "../../src/base/once.ts";
import { Task } from "../../src/base/task.ts";
import { FileDevice } from "../../src/devices/host/file-device.ts";
import { FileSystem } from "../../src/files/file-system.ts";
import { Namespace } from "../../src/files/namespace.ts";
import { buildLeaf, itemsOf } from "../../src/ondisk/block-builder.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import { compareKeys, key, keysOf, KeyType } from "../../src/ondisk/key.ts";
import {
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  superblockLayout,
} from "../../src/ondisk/superblock.ts";
import { blockHeader, TreeBlock } from "../../src/ondisk/tree-block.ts";
import { childPointer } from "../../src/volume/block-pointer.ts";
import { readRange } from "../../src/volume/tree.ts";
import { Volume } from "../../src/volume/volume.ts";
import { scratchFolder, sharedFolder } from "./scratch.ts";

/** Devices that are closed when the test ends. */
export function devicesAt(paths) {
  const devices = paths.map((path) => FileDevice.open(path));
  onTestFinished(() => devices.forEach((device) => device.close()));
  return devices;
}

/** `{ subvolume, inode }` */
export function inodeAt(volume, path) {
  const namespace = new Namespace(new FileSystem(volume, new Task()));
  let entry = namespace.root();
  for (const name of path.split("/").filter(Boolean)) {
    entry = namespace.lookup(entry, fromText(name)).value;
    if (!entry) throw new Error(`the sample has no ${path}`);
  }
  return { subvolume: entry.subvolume.id, inode: entry.inode.number };
}

/** By folder. */
const pristinePaths = new Map();

/** A copy of a sample from images/, to damage at will. */
export async function sample(name) {
  const home = join(sharedFolder(), name);
  const paths = remembered(pristinePaths, home, () => unpackSample(name, home));
  const pristine = await Volume.open(devicesAt(paths));
  const folder = scratchFolder();
  return new TestImage(folder, unpackSample(name, folder), pristine);
}

/** An image that a test has made, to damage in place. */
export async function sampleAt(paths) {
  return new TestImage(scratchFolder(), paths, await Volume.open(devicesAt(paths)));
}

/** Places are looked up in `pristine`, the undamaged sample. Edits do not update parity. */
class TestImage {
  constructor(folder, paths, pristine) {
    Object.assign(this, { folder, paths, pristine });
  }

  open(paths = this.paths) {
    return Volume.open(devicesAt(paths));
  }

  /** `{ subvolume, inode }` */
  inodeOf(path) {
    return inodeAt(this.pristine, path);
  }

  /** A file's items of one type, as ItemViews. */
  itemsOf(path, type) {
    const { subvolume, inode } = this.inodeOf(path);
    return readRange(this.pristine.tree(subvolume), keysOf(inode, type)).readable;
  }

  /** A tree's items, or those of one type, as ItemViews. */
  itemsIn(tree, type) {
    const items = readRange(this.pristine.tree(tree)).readable;
    return items.filter((item) => type === undefined || item.type === type);
  }

  /** Every block of a tree, parents first. */
  blocksOf(tree) {
    const below = (pointer) => {
      const { block } = this.pristine.blocks.read(pointer);
      const slots = block.isLeaf ? [] : [...Array(block.count).keys()];
      return [block, ...slots.flatMap((slot) => below(childPointer(pointer, block, slot)))];
    };
    return below(this.pristine.tree(tree).rootPointer);
  }

  editInode(path, values) {
    return this.editItem(this.itemsOf(path, KeyType.INODE_ITEM)[0], inodeItem, values);
  }

  /** Sets fields of the structure that lies `skip` bytes into an item. */
  editItem(item, layout, values, skip = 0) {
    return this.replaceItem(item, (old) => {
      layout.write(viewOf(old.data), skip, values);
      return [old];
    });
  }

  removeItem(item) {
    return this.replaceItem(item, () => []);
  }

  /** Changes parts of an item's key. The item keeps its slot. */
  rekeyItem(item, parts) {
    return this.replaceItem(item, (old) => {
      const { objectid, type, offset } = { ...old.key, ...parts };
      return [{ key: key(objectid, type, offset), data: old.data }];
    });
  }

  /** Puts any number of `{ key, data }` in an item's place, and repacks the leaf. */
  replaceItem(item, replace) {
    return this.editBlock(item.leaf.address, (bytes) => {
      const leaf = new TreeBlock(new Uint8Array(bytes));
      const items = itemsOf(leaf).flatMap((old) =>
        compareKeys(old.key, item.key()) === 0 ? replace(old) : [old],
      );
      bytes.set(buildLeaf(bytes.length, blockHeader.read(leaf.view, 0), items));
    });
  }

  /** Calls `change(bytes, view)` on a block, and writes it back with a valid checksum. */
  editBlock(address, change, { seal = true, copy } = {}) {
    const bytes = this.readLogical(address, this.pristine.superblock.nodeSize);
    change(bytes, viewOf(bytes));
    if (seal) this.pristine.checksum.seal(bytes);
    return this.writeLogical(address, bytes, copy);
  }

  zeroBlock(address, copy) {
    return this.writeLogical(address, new Uint8Array(this.pristine.superblock.nodeSize), copy);
  }

  editSuperblock(values, { paths = this.paths, offsets = SUPERBLOCK_OFFSETS } = {}) {
    for (const path of paths) {
      for (const offset of offsets.filter((each) => each < statSync(path).size)) {
        const bytes = this.readPhysical(path, offset, SUPERBLOCK_SIZE);
        superblockLayout.write(viewOf(bytes), 0, values);
        this.pristine.checksum.seal(bytes);
        this.writePhysical(path, offset, bytes);
      }
    }
    return this;
  }

  /** Within one stripe. */
  readLogical(address, length) {
    const { devid, offset } = this.pristine.chunks.find(address).locate(address, 0);
    return this.readPhysical(this.pathOf(devid), offset, length);
  }

  /** Within one stripe; to every copy unless one is named. */
  writeLogical(address, bytes, copy) {
    const chunk = this.pristine.chunks.find(address);
    for (const each of copy === undefined ? Array(chunk.profile.copies).keys() : [copy]) {
      const { devid, offset } = chunk.locate(address, each);
      this.writePhysical(this.pathOf(devid), offset, bytes);
    }
    return this;
  }

  pathOf(devid) {
    const name = this.pristine.members.get(devid).device.name;
    return this.paths.find((path) => path.endsWith(name.slice(name.lastIndexOf("/"))));
  }

  readPhysical(path, offset, length) {
    const bytes = new Uint8Array(length);
    const descriptor = openSync(path, "r");
    readSync(descriptor, bytes, 0, length, offset);
    closeSync(descriptor);
    return bytes;
  }

  writePhysical(path, offset, bytes) {
    const descriptor = openSync(path, "r+");
    writeSync(descriptor, bytes, 0, bytes.length, offset);
    closeSync(descriptor);
    return this;
  }
}

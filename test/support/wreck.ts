import { readdirSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { unpackSample } from "../../images/archive.ts";
import { contentHash } from "../../images/manifest.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { Task } from "../../src/base/task.ts";
import { FileDevice } from "../../src/devices/host/file-device.ts";
import { ContentReader } from "../../src/files/content.ts";
import { CAUSES } from "../../src/files/verdict.ts";
import { ExtentType, fileExtent, FileType } from "../../src/ondisk/file-items.ts";
import { keysOf, KeyType } from "../../src/ondisk/key.ts";
import {
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  superblockLayout,
} from "../../src/ondisk/superblock.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { planRestore } from "../../src/restore/plan.ts";
import { openSource } from "../../src/restore/source.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { ForestWalk } from "../../src/volume/forest-walk.ts";
import { lookUp } from "../../src/volume/tree.ts";
import { Volume } from "../../src/volume/volume.ts";
import { evidenceOf } from "./restoring.ts";
import { scratchFolder } from "./scratch.ts";

/** Sparse files reach terabytes; their start tells them apart. */
const HASHED_BYTES = 1 << 22;

/** By path, what a restore would write for each regular file, and what it would say about it. */
export async function filesIn(volume, options = {}) {
  const task = new Task();
  const plan = await planRestore(
    await openSource(volume, options, task),
    { snapshots: true },
    task,
  );
  const reader = new ContentReader(volume);
  const files = new Map();
  for (const { kind, entry } of plan.walk().steps()) {
    if (kind !== "file" || entry.inode.type !== FileType.FILE) continue;
    const content = new Uint8Array(Math.min(entry.inode.size, HASHED_BYTES));
    for (const { offset, bytes } of reader.pieces(entry)) {
      if (offset < content.length) content.set(bytes.subarray(0, content.length - offset), offset);
    }
    files.set(entry.path, {
      content: `${entry.inode.size} ${contentHash(content)}`,
      causes: entry.verdict.caveats.map(({ cause }) => cause),
      subvolume: entry.subvolume.id,
      inode: entry.inode.number,
    });
  }
  return files;
}

/** A healthy filesystem, with all that is needed to damage it and to judge the outcome. */
async function survey(pristine) {
  const live = new Map();
  const start = ({ pointer }) => live.set(pointer.address, pristine.blocks.read(pointer).block);
  const forest = new ForestWalk(pristine.blocks, { start }, new Task());
  for (const top of [pristine.rootPointers.root, pristine.rootPointers.chunk]) {
    await forest.walk(top);
  }
  for (const root of pristine.roots()) await forest.walk(root.pointer, root);
  const catalog = evidenceOf(pristine).catalog();
  return {
    pristine,
    files: await filesIn(pristine, { log: false }),
    live: [...live.values()],
    /** Of every generation. */
    found: catalog.owners.flatMap((owner) => catalog.ownedBy(owner)),
  };
}

const surveys = new Map();

/**
 * Of a sample, or of the images in the folder at an absolute path. A sample is unpacked once for all
 * tests of a file, and its devices stay open without a name.
 */
export async function wreckOf(name) {
  if (!surveys.has(name)) {
    const paths = isAbsolute(name)
      ? readdirSync(name).map((file) => join(name, file))
      : unpackSample(name, scratchFolder());
    const devices = paths.map((path) => FileDevice.open(path));
    surveys.set(name, await survey(await Volume.open(devices)));
  }
  return new Wreck(surveys.get(name));
}

/** Damage that exists only in memory, so that a test can try many kinds in little time. */
class Wreck {
  /** By devid, what lies over the device: `bytes`, or zeros. Later patches prevail. */
  patches = new Map();
  harmed = new Map();
  notices = [];
  bytesRead = 0;

  /** Takes the result of `survey`. */
  constructor(healthy) {
    Object.assign(this, healthy);
    for (const devid of this.pristine.members.keys()) {
      this.patches.set(devid, []);
      this.harmed.set(devid, new IntervalSet());
    }
  }

  /** The live blocks of a tree, or those at one level. */
  liveIn(tree, level) {
    return this.live.filter(
      (block) => block.owner === tree && (level ?? block.level) === block.level,
    );
  }

  zero(devid, offset, length) {
    return this.write(devid, offset, undefined, length);
  }

  write(devid, offset, bytes, length = bytes.length) {
    this.patches.get(devid)?.push({ offset, length, bytes });
    this.harmed.get(devid)?.add(offset, offset + length);
    return this;
  }

  copiesOf(address) {
    const chunk = this.pristine.chunks.find(address);
    return Array.from({ length: chunk.profile.copies }, (_, copy) => chunk.locate(address, copy));
  }

  bytesOf({ address }) {
    const [{ devid, offset }] = this.copiesOf(address);
    const bytes = new Uint8Array(this.pristine.superblock.nodeSize);
    this.pristine.members.get(devid).device.read(bytes, offset);
    return bytes;
  }

  /** Puts bytes, or zeros, in every copy of a block, and zeros in the parity that could rebuild it. */
  replace({ address }, bytes) {
    const { nodeSize } = this.pristine.superblock;
    const chunk = this.pristine.chunks.find(address);
    for (const { devid, offset } of this.copiesOf(address)) {
      this.write(devid, offset, bytes, nodeSize);
    }
    for (let parity = 0; parity < chunk.profile.parity; parity++) {
      const { devid, offset } = chunk.locateColumn(address, chunk.dataStripes + parity);
      this.zero(devid, offset, nodeSize);
    }
    return this;
  }

  lose(blocks) {
    for (const block of blocks) this.replace(block, undefined);
    return this;
  }

  /** In every generation. */
  loseTrees(...trees) {
    return this.lose(this.found.filter(({ owner }) => trees.includes(owner)));
  }

  loseTops(...trees) {
    return this.lose(trees.flatMap((tree) => this.pristine.tree(tree)?.rootPointer ?? []));
  }

  /** A lost write: an older block of the same tree and level is still in its place. */
  makeStale(block) {
    const older = this.found
      .filter(({ owner, level }) => owner === block.owner && level === block.level)
      .filter(({ generation }) => generation < block.generation)
      .sort((a, b) => b.generation - a.generation)[0];
    if (!older) return this.lose([block]);
    const bytes = this.bytesOf(older);
    blockHeader.bytenr.write(viewOf(bytes), 0, block.address);
    this.pristine.checksum.seal(bytes);
    return this.replace(block, bytes);
  }

  /** After checksumming, or with `seal` before it. */
  flip(block, bit, { seal = false } = {}) {
    const bytes = this.bytesOf(block);
    bytes[bit >> 3] ^= 1 << (bit & 7);
    if (seal) this.pristine.checksum.seal(bytes);
    return this.replace(block, bytes);
  }

  loseSuperblocks(devids = this.pristine.members.keys()) {
    for (const devid of devids) {
      for (const offset of SUPERBLOCK_OFFSETS) this.zero(devid, offset, SUPERBLOCK_SIZE);
    }
    return this;
  }

  eraseMagic() {
    const { start, byteLength } = superblockLayout.magic;
    for (const devid of this.patches.keys()) {
      for (const offset of SUPERBLOCK_OFFSETS) this.zero(devid, offset + start, byteLength);
    }
    return this;
  }

  /** The last device first, so that no test passes by their order. */
  get devices() {
    return [...this.patches].reverse().map(([devid, patches]) => {
      const { device } = this.pristine.members.get(devid);
      const read = (target, offset) => {
        this.bytesRead += target.length;
        const failure = device.read(target, offset);
        for (const patch of patches) {
          const start = Math.max(patch.offset, offset);
          const end = Math.min(patch.offset + patch.length, offset + target.length);
          if (start >= end) continue;
          if (!patch.bytes) target.fill(0, start - offset, end - offset);
          else {
            target.set(
              patch.bytes.subarray(start - patch.offset, end - patch.offset),
              start - offset,
            );
          }
        }
        return failure;
      };
      const holeAt = (offset) =>
        patches
          .filter((patch) => patch.bytes && patch.offset + patch.length > offset)
          .reduce(
            (hole, patch) => Math.min(hole, Math.max(patch.offset - offset, 0)),
            device.holeAt(offset),
          );
      const { name, size, placement } = device;
      return { name, size, placement, read, holeAt, close() {} };
    });
  }

  open(choices = {}) {
    const onNotice = (notice) => this.notices.push(notice);
    return openVolume(this.devices, { onNotice, ...choices }, new Task());
  }

  /**
   * The paths that break a promise: `silent` ones are wrong or extra and pass for intact, and
   * `missing` ones are nowhere although their leaves and data survive. `moved` ones are whole under
   * another path, and `marked` ones have a finding that they had not before.
   */
  async outcome(choices) {
    const volume = await this.open(choices);
    const got = await filesIn(volume, { log: false });
    const identityOf = ({ subvolume, inode, content }) => `${subvolume} ${inode} ${content}`;
    const [restored, original] = [got, this.files].map(
      (files) => new Set([...files.values()].map(identityOf)),
    );
    const isRight = (path) => got.get(path)?.content === this.files.get(path)?.content;
    const isHonest = (path, file) =>
      isRight(path) ||
      (path.split("/").includes("lost+found") && original.has(identityOf(file))) ||
      file.causes.some((cause) => CAUSES[cause].status !== "intact");
    const pathsOf = (files, test) =>
      [...files].filter(([path, file]) => test(path, file)).map(([path]) => path);
    const due = [...this.files].filter(([path, file]) => !isRight(path) && this.survives(file));
    return {
      volume,
      got,
      silent: pathsOf(got, (path, file) => !isHonest(path, file)),
      missing: pathsOf(due, (_, file) => !restored.has(identityOf(file))),
      moved: pathsOf(due, (_, file) => restored.has(identityOf(file))),
      marked: pathsOf(
        got,
        (path, { causes }) => causes.length > (this.files.get(path)?.causes.length ?? 0),
      ),
    };
  }

  /** Whether some copy is untouched. What parity could rebuild is not counted on. */
  isUnharmed(address, length = this.pristine.superblock.nodeSize) {
    return this.copiesOf(address).some(
      ({ devid, offset }) => this.harmed.get(devid)?.overlaps(offset, offset + length) === false,
    );
  }

  survives({ subvolume, inode }) {
    const { sectorSize } = this.pristine.superblock;
    for (const cursor = this.pristine.tree(subvolume).items(keysOf(inode)); cursor.next();) {
      const { leaf, type, view, at } = cursor.item;
      if (!this.isUnharmed(leaf.address)) return false;
      if (type !== KeyType.EXTENT_DATA || fileExtent.type.get(view, at) !== ExtentType.REGULAR) {
        continue;
      }
      const start = fileExtent.diskBytenr.get(view, at);
      const end = start + fileExtent.diskNumBytes.get(view, at);
      for (let address = start; address < end; address += sectorSize) {
        if (!this.isUnharmed(address, sectorSize)) return false;
      }
    }
    return true;
  }
}

export function itemOf({ pristine, files }, path, type) {
  const { subvolume, inode } = files.get(path);
  return lookUp(pristine.tree(subvolume), keysOf(inode, type)).value;
}

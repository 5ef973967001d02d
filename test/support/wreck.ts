import { contentHash } from "../../images/manifest.ts";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { Task } from "../../src/base/task.ts";
import { ContentReader } from "../../src/files/content.ts";
import { FileType } from "../../src/ondisk/file-items.ts";
import { keysOf } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../src/ondisk/superblock.ts";
import { planRestore } from "../../src/restore/plan.ts";
import { openSource } from "../../src/restore/source.ts";
import { evidenceOn, openVolume } from "../../src/salvage/open-volume.ts";
import { ForestWalk } from "../../src/volume/forest-walk.ts";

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
      causes: entry.verdict.findings.map(({ cause }) => cause),
      subvolume: entry.subvolume.id,
      inode: entry.inode.number,
    });
  }
  return files;
}

/** A healthy filesystem, with all that is needed to damage it and to judge the outcome. */
export async function survey(pristine) {
  const live = new Map();
  const start = ({ read }) => read.ok && live.set(read.block.address, read.block);
  const forest = new ForestWalk(pristine.blocks, { start }, new Task());
  for (const top of [pristine.tops.root, pristine.tops.chunk]) await forest.walk(top);
  for (const root of pristine.roots()) await forest.walk(root.top, root);
  const catalog = evidenceOn(pristine, new Task()).catalog();
  return {
    pristine,
    files: await filesIn(pristine, { log: false }),
    live: [...live.values()],
    /** Of every generation. */
    found: catalog.owners.flatMap((owner) => catalog.ownedBy(owner)),
  };
}

/** Damage that exists only in memory, so that a test can try many kinds in little time. */
export class Wreck {
  zeroed = new Map();
  lostBlocks = new Set();
  notices = [];
  bytesRead = 0;

  /** Takes the result of `survey`. */
  constructor(healthy) {
    Object.assign(this, healthy);
    for (const devid of this.pristine.members.keys()) this.zeroed.set(devid, new IntervalSet());
  }

  zero(devid, offset, length) {
    this.zeroed.get(devid).add(offset, offset + length);
    return this;
  }

  /** Every copy, and the parity that could rebuild it. */
  lose(blocks) {
    for (const { address } of blocks) {
      const chunk = this.pristine.chunks.find(address);
      const { copies, parity } = chunk.profile;
      const spots = [
        ...Array.from({ length: copies }, (_, copy) => chunk.locate(address, copy)),
        ...Array.from({ length: parity }, (_, at) =>
          chunk.locateColumn(address, chunk.dataStripes + at),
        ),
      ];
      for (const { devid, offset } of spots)
        this.zero(devid, offset, this.pristine.superblock.nodeSize);
      this.lostBlocks.add(address);
    }
    return this;
  }

  /** In every generation. */
  loseTrees(...trees) {
    return this.lose(this.found.filter(({ owner }) => trees.includes(owner)));
  }

  loseTops(...trees) {
    return this.lose(trees.flatMap((tree) => this.pristine.tree(tree)?.top ?? []));
  }

  loseSuperblocks(devids = this.pristine.members.keys()) {
    for (const devid of devids) {
      for (const offset of SUPERBLOCK_OFFSETS) this.zero(devid, offset, SUPERBLOCK_SIZE);
    }
    return this;
  }

  loseDevice(devid) {
    this.zeroed.delete(devid);
    return this;
  }

  /** The last device first, so that no test passes by their order. */
  get devices() {
    return [...this.zeroed].reverse().map(([devid, zeroed]) => {
      const { device } = this.pristine.members.get(devid);
      const read = (target, offset) => {
        this.bytesRead += target.length;
        const failure = device.read(target, offset);
        for (const [start, end] of zeroed.within(offset, offset + target.length)) {
          target.fill(0, start - offset, end - offset);
        }
        return failure;
      };
      const { name, size, placement } = device;
      return {
        name,
        size,
        placement,
        read,
        holeAt: (offset) => device.holeAt(offset),
        close() {},
      };
    });
  }

  open(choices = {}) {
    const onNotice = (notice) => this.notices.push(notice);
    return openVolume(this.devices, { onNotice, ...choices }, new Task());
  }

  /**
   * The paths that break a promise: `silent` ones are wrong or extra and not reported, and `missing`
   * ones are nowhere although all their leaves survive. `moved` ones are whole, under another path.
   */
  async outcome(choices) {
    const volume = await this.open(choices);
    const got = await filesIn(volume, { log: false });
    const contents = new Set([...got.values()].map(({ content }) => content));
    const isRight = (path) => got.get(path)?.content === this.files.get(path)?.content;
    const isStray = (path) => path.split("/").includes("lost+found");
    const due = [...this.files].filter(([path, file]) => !isRight(path) && this.survives(file));
    return {
      volume,
      got,
      silent: [...got.keys()].filter(
        (path) => !isRight(path) && !isStray(path) && got.get(path).causes.length === 0,
      ),
      missing: due.filter(([, { content }]) => !contents.has(content)).map(([path]) => path),
      moved: due.filter(([, { content }]) => contents.has(content)).map(([path]) => path),
      marked: [...got]
        .filter(([path, { causes }]) => causes.length > (this.files.get(path)?.causes.length ?? 0))
        .map(([path]) => path),
    };
  }

  survives({ subvolume, inode }) {
    for (const cursor = this.pristine.tree(subvolume).items(keysOf(inode)); cursor.next();) {
      if (this.lostBlocks.has(cursor.item.leaf.address)) return false;
    }
    return true;
  }
}

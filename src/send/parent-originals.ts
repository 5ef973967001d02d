/** Finds the files of the parent from which new data can be cloned. */
import type { Extent } from "../files/extents.ts";
import { InodeSet, isInodeNumber } from "../files/inode-set.ts";
import { hasChecksums } from "../files/read-batch.ts";
import { pointsAtDisk } from "../ondisk/file-extents.ts";
import { fileExtent, FileType } from "../ondisk/file-items.ts";
import { KeyType } from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import { ExtentTree } from "../volume/extent-tree.ts";
import type { Volume } from "../volume/volume.ts";
import type { CloneSources } from "./clone-sources.ts";
import { LONGEST_PATH } from "./sender.ts";
import type { Snapshot } from "./snapshot.ts";

const MOST_REFERENCES = 64;

/**
 * The extent tree only suggests where to look, and is not salvaged for it: what is cloned is always
 * what the parent's own items say. Without it, a file is still cloned from its own earlier version.
 */
export class ParentOriginals {
  private readonly seen = new InodeSet();
  private readonly volume: Volume;
  private readonly extentTree: ExtentTree;

  constructor(private readonly parent: Snapshot) {
    const { volume } = parent.namespace.files;
    this.volume = volume.with({ blocks: volume.blocks.unaided() });
    this.extentTree = ExtentTree.of(this.volume);
  }

  readonly find = (inode: number, extent: Extent, sources: CloneSources): void => {
    if (extent.inline) return;
    this.add(inode, sources);
    for (const holder of sources.has(extent) ? [] : this.holdersOf(extent.address)) {
      this.add(holder, sources);
      if (sources.has(extent)) return;
    }
  };

  private *holdersOf(address: number): Generator<number> {
    const record = this.extentTree.at(address);
    if (record.state !== "found") return;
    for (const { type, holder, inode } of record.value.references.slice(0, MOST_REFERENCES)) {
      if (type === KeyType.SHARED_DATA_REF) yield* this.holdersInLeaf(holder, address);
      else yield inode;
    }
  }

  private *holdersInLeaf(leafAddress: number, address: number): Generator<number> {
    const [route] = this.volume.space.routes(leafAddress);
    const leaf = route && this.volume.blocks.readUnreferenced(leafAddress, route);
    if (!(leaf instanceof CheckedBlock) || !leaf.isLeaf || leaf.problems.length > 0) return;
    const item = new ItemView();
    for (let slot = 0; slot < leaf.count; slot++) {
      if (!pointsAtDisk(item.moveTo(leaf, slot))) continue;
      if (fileExtent.diskBytenr.get(item.view, item.at) === address) yield item.objectid;
    }
  }

  private add(number: number, sources: CloneSources): void {
    if (!isInodeNumber(number) || !this.seen.add(number)) return;
    const { parent } = this;
    const [place] = parent.placesOf(number);
    const name = place && parent.nameAt(place);
    if (!name || !parent.isSureOf(name) || name.path.length > LONGEST_PATH) return;
    const file = parent.open(name);
    const { inode, path, verdict } = file;
    const extents = inode.type === FileType.FILE ? [...parent.namespace.content.extents(file)] : [];
    if (verdict.showsDamage) return;
    const subvolume = parent.identity;
    const original = { subvolume, path, verdict, hasChecksums: hasChecksums(file) };
    for (const extent of extents) sources.add(original, extent, inode);
  }
}

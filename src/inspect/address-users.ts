/** Which files or trees a logical address belongs to. */
import { IntervalSet } from "../base/interval-set.ts";
import { roundDown } from "../base/numbers.ts";
import { findExtentOwners } from "../files/extent-owners.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import { BlockGroupFlag, CONTENT_MASK } from "../ondisk/device-items.ts";
import { neededLength, neededStart, pointsAtDisk } from "../ondisk/file-extents.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import type { Chunk } from "../volume/chunk.ts";
import type { ExtentRecord } from "../volume/extent-tree.ts";
import { BackReferences } from "./back-references.ts";
import { pointerIn, pointersTo } from "./block-search.ts";
import { pathsOf } from "./file-facts.ts";
import { LookupError, type Inspection } from "./inspection.ts";

export interface FileUser {
  /** Or another tree that has files: the root tree holds the free space cache. */
  readonly subvolume: number;
  readonly inode: number;
  /** In the file. For a compressed extent, that of its start. */
  readonly offset: number;
  readonly paths: { readonly path: Buffer }[];
}

export interface TreeUser {
  readonly tree: number;
  readonly block: Logical;
  readonly level: number;
}

export interface Users {
  readonly files: FileUser[];
  readonly trees: TreeUser[];
}

/** With `wholeExtent`, also the files that use only other parts of the extent at the address. */
export async function usersOf(
  inspection: Inspection,
  address: Logical,
  { wholeExtent = false } = {},
): Promise<Users> {
  const references = new BackReferences(inspection);
  const setbacks = inspection.setbacks;
  const extent = references.extentOver(address);
  const isRecordWhole = inspection.setbacks === setbacks;
  const trees = pointersOver(inspection, references, address, extent).map(
    ({ tree, address: block, level }) => ({ tree, block, level }),
  );
  const { flags } = chunkOver(inspection, address);
  if (trees.length > 0 || !(flags & BlockGroupFlag.DATA)) return { files: [], trees };

  const [start, end] =
    wholeExtent && extent
      ? [extent.address, extent.address + extent.length]
      : [address, address + 1];
  const files = new Map<string, FileUser>();
  const add = (subvolume: number, item: ItemView): void => {
    if (!pointsAtDisk(item)) return;
    if (neededStart(item) >= end || neededStart(item) + neededLength(item) <= start) return;
    const isPlain = fileExtent.compression.get(item.view, item.at) === Compression.NONE;
    const offset = item.offset + (isPlain && !wholeExtent ? address - neededStart(item) : 0);
    const user = fileUser(inspection, subvolume, item.objectid, offset);
    files.set(`${subvolume} ${user.inode} ${offset}`, user);
  };

  // A checksum shows that there is data, whatever the extent tree says.
  const { volume, checksums, task } = inspection;
  const sector = roundDown(address, volume.superblock.sectorSize);
  let mustSearch = !isRecordWhole || (!extent && checksums.cover(sector, 1));
  let recorded = 0n;
  for (const reference of extent?.references ?? []) {
    const { count } = reference;
    const holders = references.holdersOf(reference);
    mustSearch ||= holders.length !== count;
    recorded += BigInt(count);
    for (const { trees, item } of holders) trees.forEach((tree) => item && add(tree, item));
  }
  // Logged data has no extent item yet.
  for (const root of volume.logRoots()) {
    for (const item of inspection.items(volume.treeAt(root.pointer))) {
      add(Number(root.key.offset), item);
    }
  }
  if (mustSearch || recorded !== (extent?.refs ?? 0n)) {
    await findExtentOwners(
      volume,
      new IntervalSet([[start, end]]),
      task,
      ({ subvolume, inode }) => {
        for (const item of inspection.items(subvolume, keysOf(inode, KeyType.EXTENT_DATA))) {
          add(subvolume, item);
        }
      },
    );
  }
  return { files: [...files.values()], trees };
}

/** The pointer of each tree that has a block over the address. `extent` is the one over it. */
export function pointersOver(
  inspection: Inspection,
  references: BackReferences,
  address: Logical,
  extent: ExtentRecord | undefined,
): BlockPointer[] {
  const { volume } = inspection;
  const isDataOnly = (chunkOver(inspection, address).flags & CONTENT_MASK) === BlockGroupFlag.DATA;
  if ((extent && extent.level === undefined) || isDataOnly) return [];
  const found = (extent ? references.treesAbove(extent.address) : []).flatMap((tree) => {
    const rootBlock = volume.tree(tree)?.rootPointer;
    return (rootBlock && pointerIn(volume, rootBlock, extent!.address)) ?? [];
  });
  return found.length > 0 ? found : pointersTo(volume, address);
}

export function fileUser(
  inspection: Inspection,
  subvolume: number,
  inode: number,
  offset: number,
): FileUser {
  const paths = pathsOf(inspection, { subvolume, inode }) ?? [];
  return { subvolume, inode, offset, paths: paths.map((path) => ({ path })) };
}

/** For the questions that make no sense about an address that lies nowhere. */
export function chunkOver({ volume }: Inspection, address: Logical): Chunk {
  const chunk = volume.chunks.find(address);
  if (!chunk) throw new LookupError(`no chunk holds the logical address ${address}`);
  return chunk;
}

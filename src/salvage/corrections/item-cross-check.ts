/** Whether the items that refer to an item agree with the key that it has, or might have. */
import { isZeros } from "../../base/bytes.ts";
import { ExtentFlag, extentItem } from "../../ondisk/extent-items.ts";
import { countedBytes, endInFile, isInline, originInFile } from "../../ondisk/file-extents.ts";
import { fileExtent, inodeItem, InodeReadOnlyFlag } from "../../ondisk/file-items.ts";
import { nameHash } from "../../ondisk/key-hashes.ts";
import {
  key,
  keysOf,
  KeyType,
  ObjectId,
  onlyKey,
  rangeHolds,
  TreeId,
  UNTYPED,
  type Key,
  type KeyRange,
} from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import { Root } from "../../volume/root.ts";
import { readRange, TreeItem } from "../../volume/tree.ts";
import type { BlockEdit } from "./block-edit.ts";
import type { CrossReferences } from "./cross-references.ts";

/** Higher is better. */
export const Support = { CONTRADICTED: 0, UNKNOWN: 1, CONFIRMED: 2 } as const;
export type Support = (typeof Support)[keyof typeof Support];

/** For the items of one leaf. The others of that leaf speak as the edit has them. */
export class ItemCrossCheck {
  /** The slot in question, which is no witness for itself. */
  private accused: number | undefined;

  constructor(
    private readonly edit: BlockEdit,
    readonly crossReferences: CrossReferences,
  ) {}

  /** `item` must be decodable, and stands in for the one in `slot`. */
  standingOf(item: ItemView, slot?: number): Support {
    // A log repeats only what has changed, so nothing can be read into what it lacks.
    if (!this.crossReferences.tree(this.edit.pointer.tree)) return Support.UNKNOWN;
    this.accused = slot;
    const isBorneOut = this.isBorneOut(item);
    this.accused = undefined;
    if (isBorneOut === undefined) return Support.UNKNOWN;
    return isBorneOut ? Support.CONFIRMED : Support.CONTRADICTED;
  }

  inodeOf({ objectid }: Key): ItemView | undefined {
    return this.itemsIn(onlyKey(key(objectid, KeyType.INODE_ITEM, 0)))[0];
  }

  /** How many bytes the inode claims to hold beyond those of its extents. */
  bytesMissed(of: Key): number {
    const inode = this.inodeOf(of);
    if (!inode) return 0;
    const extents = this.itemsIn(keysOf(of.objectid, KeyType.EXTENT_DATA));
    const held = extents.reduce((sum, extent) => sum + countedBytes(extent), 0);
    return inodeItem.nbytes.get(inode.view, inode.at) - held;
  }

  /** What the other side of a name says: the entry for a reference, the references for an entry. */
  counterpartsOf({ source, directory, target, locationType, name }: Link): Link[] {
    const isEntry = source === KeyType.DIR_ITEM || source === KeyType.DIR_INDEX;
    if (!Number.isSafeInteger(target) || !Number.isSafeInteger(directory)) return [];
    const items = !isEntry
      ? this.itemsIn(onlyKey(key(directory, KeyType.DIR_ITEM, nameHash(name))))
      : locationType === KeyType.ROOT_ITEM
        ? readRange(this.crossReferences.volume.rootTree, keysOf(target, KeyType.ROOT_BACKREF))
            .readable
        : this.itemsIn(keysOf(target, KeyType.INODE_REF, KeyType.INODE_EXTREF));
    return items
      .flatMap(linksIn)
      .filter((link) => link.target === target && link.name.equals(name));
  }

  private isBorneOut(item: ItemView): boolean | undefined {
    const own = item.key();
    const { view, at } = item;
    switch (item.type) {
      case KeyType.INODE_ITEM: {
        const [first] = this.itemsIn(keysOf(own.objectid), 1);
        if (first) return first.type !== KeyType.INODE_ITEM;
        return inodeItem.nlink.get(view, at) > 0 ? false : undefined;
      }
      case KeyType.INODE_REF:
      case KeyType.INODE_EXTREF:
      case KeyType.DIR_ITEM:
      case KeyType.DIR_INDEX:
        return this.isNameKnown(linksIn(item)[0]!);
      case KeyType.XATTR_ITEM:
        return this.inodeOf(own) !== undefined;
      case KeyType.VERITY_DESC_ITEM:
      case KeyType.VERITY_MERKLE_ITEM: {
        const inode = this.inodeOf(own);
        const flags = inode ? inodeItem.flags.high(inode.view, inode.at) : 0;
        return flags & InodeReadOnlyFlag.VERITY ? undefined : false;
      }
      case KeyType.EXTENT_DATA:
        return this.inodeOf(own) !== undefined && this.isExtentKnown(item);
      case KeyType.EXTENT_CSUM:
        if (this.crossReferences.volume.superblock.isMetadump || item.size === 0) return undefined;
        return this.crossReferences.sectorMatches(item.offset, item.data());
      case KeyType.ROOT_ITEM: {
        const root = new Root(item);
        const rootBlock = this.crossReferences.blockAt(root.pointer.address);
        if (rootBlock?.owner !== root.id) return rootBlock && false;
        return own.offset === usualKeyOffset(root) || undefined;
      }
      case UNTYPED:
        return this.crossReferences.volume.chunks.find(item.offset)?.start === item.offset;
      case KeyType.ROOT_REF:
      case KeyType.ROOT_BACKREF: {
        const type = item.type === KeyType.ROOT_REF ? KeyType.ROOT_BACKREF : KeyType.ROOT_REF;
        return this.itemsIn(onlyKey(key(own.offset, type, own.objectid))).length > 0;
      }
      case KeyType.EXTENT_ITEM:
      case KeyType.METADATA_ITEM: {
        if (!(extentItem.flags.low(view, at) & ExtentFlag.TREE_BLOCK)) return undefined;
        const block = this.crossReferences.blockAt(item.objectid);
        const isOfLevel = item.type === KeyType.EXTENT_ITEM || block?.level === item.offset;
        return block?.generation === extentItem.generation.get(view, at) && isOfLevel;
      }
      case KeyType.DEV_ITEM:
        return true;
      case KeyType.CHUNK_ITEM:
        // A chunk's address is settled later, once the device extents are in reach.
        return own.offset === this.edit.block.key(this.accused ?? 0).offset;
      default:
        return undefined;
    }
  }

  private isNameKnown(link: Link): boolean | undefined {
    // A root directory is its own parent, and the root tree's directory has no index.
    const rootDirectory =
      this.edit.pointer.tree === TreeId.ROOT ? ObjectId.ROOT_TREE_DIR : ObjectId.FIRST_FREE;
    if (
      link.directory === rootDirectory &&
      (link.target === rootDirectory || rootDirectory === ObjectId.ROOT_TREE_DIR)
    ) {
      return true;
    }
    const others = this.counterpartsOf(link);
    if (others.length === 0 && link.locationType === KeyType.ROOT_ITEM) return undefined;
    return others.some(
      ({ directory, index }) =>
        directory === link.directory && (link.source !== KeyType.DIR_INDEX || index === link.index),
    );
  }

  /** A back reference names the inode and the offset, unless it is shared; a hole has none. */
  private isExtentKnown(item: ItemView): boolean | undefined {
    const { view, at, objectid } = item;
    if (isInline(item)) return true;
    const record = this.crossReferences.extents.at(fileExtent.diskBytenr.get(view, at));
    const references = record.state === "found" ? record.value.references : [];
    const start = originInFile(item);
    if (references.some(({ inode, offset }) => inode === objectid && offset === start)) return true;
    const isByInode = references.every(({ type }) => type !== KeyType.SHARED_DATA_REF);
    if (references.length > 0 && isByInode) return false;

    const extents = this.itemsIn(keysOf(item.key().objectid, KeyType.EXTENT_DATA));
    const isFlush =
      (item.offset === 0 || extents.some((other) => endInFile(other) === item.offset)) &&
      extents.every(({ offset }) => offset < item.offset || offset >= endInFile(item));
    return isFlush || undefined;
  }

  /** In key order, and at most `most` from the other leaves. */
  private itemsIn(range: KeyRange, most = Infinity): ItemView[] {
    const { block, verdict, pointer } = this.edit;
    const items: ItemView[] = [];
    const tree = this.crossReferences.tree(pointer.tree);
    for (const cursor = tree?.items(range); items.length < most && cursor?.next();) {
      if (cursor.item.leaf.address !== pointer.address) items.push(new TreeItem(cursor));
    }
    for (let slot = 0; slot < block.count; slot++) {
      if (slot === this.accused || !rangeHolds(range, block.key(slot))) continue;
      const item = this.edit.itemIn(slot);
      const isDecodable =
        !verdict.unusable.has(slot) || (item && this.edit.flawsOf(item) < Infinity);
      if (isDecodable) items.push(new ItemView().moveTo(block, slot));
    }
    return items.sort((a, b) => a.type - b.type || a.offset - b.offset);
  }
}

/** A root item's key holds the generation in which a snapshot was made, and otherwise 0. */
export function usualKeyOffset({ fields }: Root): bigint {
  return isZeros(fields.parentUuid) ? 0n : fields.otransid;
}

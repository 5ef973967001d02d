import {
  chunkItem,
  chunkItemSize,
  chunkStripe,
  devItem,
} from "../../../src/ondisk/device-items.ts";
import { dirEntry, fileExtent, inodeExtref, inodeRef } from "../../../src/ondisk/file-items.ts";
import { diskKey, isFileTreeId, KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { rootItem, rootRef } from "../../../src/ondisk/root-items.ts";
import { blockHeader, ItemView, leafSlot, nodeSlot } from "../../../src/ondisk/tree-block.ts";

const pick = (layout, ...names) => names.map((name) => [name, layout[name]]);
const ENTRY = pick(dirEntry, "nameLength", "dataLength");
const ITEM_FIELDS = {
  [KeyType.INODE_REF]: pick(inodeRef, "nameLength"),
  [KeyType.INODE_EXTREF]: pick(inodeExtref, "nameLength"),
  [KeyType.XATTR_ITEM]: ENTRY,
  [KeyType.DIR_ITEM]: ENTRY,
  [KeyType.DIR_INDEX]: ENTRY,
  [KeyType.EXTENT_DATA]: pick(fileExtent, "type"),
  [KeyType.ROOT_REF]: pick(rootRef, "nameLength"),
  [KeyType.ROOT_BACKREF]: pick(rootRef, "nameLength"),
  [KeyType.ROOT_ITEM]: pick(rootItem, "bytenr", "level", "generation"),
  [KeyType.CHUNK_ITEM]: pick(
    chunkItem,
    "length",
    "stripeLength",
    "type",
    "sectorSize",
    "stripeCount",
  ),
  [KeyType.DEV_ITEM]: pick(devItem, "devid", "uuid", "fsid"),
};
const TYPE_NAMES = Object.fromEntries(Object.entries(KeyType).map(([name, type]) => [type, name]));

function primaryTreesOf(volume) {
  const ids = volume.roots().map(({ id }) => id);
  return [TreeId.CHUNK, TreeId.ROOT, ...ids.filter((id) => isFileTreeId(id) || id === TreeId.CSUM)];
}

/** Every structural field in the primary trees of a sample, by kind: `{ tree, block, slot, field, at }`. */
export function structuralFields(image) {
  const kinds = new Map();
  for (const tree of primaryTreesOf(image.pristine)) {
    for (const block of image.blocksOf(tree)) {
      const add = (prefix, fields, at, slot) => {
        for (const [name, field] of fields) {
          const kind = `${prefix}.${name}`;
          if (!kinds.has(kind)) kinds.set(kind, []);
          kinds.get(kind).push({ kind, tree, block, slot, field, at });
        }
      };
      const header = ["fsid", "bytenr", "flags", "generation", "owner", "itemCount", "level"];
      add(block.isLeaf ? "leaf" : "node", pick(blockHeader, ...header), 0);
      for (let slot = 0; slot < block.count; slot++) {
        const at = block.slotAt(slot);
        if (!block.isLeaf) {
          add("pointer", [...diskKey.fields, ...pick(nodeSlot, "child", "generation")], at, slot);
          continue;
        }
        const item = new ItemView().moveTo(block, slot);
        const name = TYPE_NAMES[item.type] ?? "untyped";
        add(
          slot + 1 < block.count ? "slot" : "last slot",
          pick(leafSlot, "dataOffset", "size"),
          at,
          slot,
        );
        add(`${name}.key`, diskKey.fields, at, slot);
        if (slot === 0) add("first key", diskKey.fields, at, slot);
        add(name, ITEM_FIELDS[item.type] ?? [], item.at, slot);
        if (item.type !== KeyType.CHUNK_ITEM) continue;
        for (let index = 0; chunkItemSize(index) < item.size; index++) {
          add("stripe", chunkStripe.fields, item.at + chunkItemSize(index), slot);
        }
      }
    }
  }
  return [...kinds.values()];
}

/** Faults as bad memory makes them: one bit of one field, or one item, under a valid checksum. */
import { chunkItem, chunkStripe, devExtent, devItem } from "../../src/ondisk/device-items.ts";
import { diskKey, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { blockHeader, leafSlot, nodeSlot } from "../../src/ondisk/tree-block.ts";
import { formatKey } from "../../src/print-tree/key-text.ts";
import { faultsAt } from "./repair.ts";
import { sample } from "./sample.ts";
import * as extents from "../../src/ondisk/extent-items.ts";
import * as files from "../../src/ondisk/file-items.ts";
import * as roots from "../../src/ondisk/root-items.ts";

const LAYOUTS = {
  [KeyType.INODE_ITEM]: [files.inodeItem],
  [KeyType.INODE_REF]: [files.inodeRef],
  [KeyType.INODE_EXTREF]: [files.inodeExtref],
  [KeyType.XATTR_ITEM]: [files.dirEntry],
  [KeyType.DIR_ITEM]: [files.dirEntry],
  [KeyType.DIR_INDEX]: [files.dirEntry],
  [KeyType.EXTENT_DATA]: [files.fileExtent],
  [KeyType.ROOT_ITEM]: [roots.rootItem],
  [KeyType.ROOT_REF]: [roots.rootRef],
  [KeyType.ROOT_BACKREF]: [roots.rootRef],
  [KeyType.EXTENT_ITEM]: [extents.extentItem, extents.inlineDataRef],
  [KeyType.METADATA_ITEM]: [extents.extentItem, extents.inlineRef],
  [KeyType.EXTENT_DATA_REF]: [extents.extentDataRef],
  [KeyType.SHARED_DATA_REF]: [extents.sharedDataRef],
  [KeyType.BLOCK_GROUP_ITEM]: [extents.blockGroupItem],
  [KeyType.FREE_SPACE_INFO]: [extents.freeSpaceInfo],
  [KeyType.DEV_EXTENT]: [devExtent],
  [KeyType.DEV_ITEM]: [devItem],
  [KeyType.CHUNK_ITEM]: [chunkItem, chunkStripe],
  [KeyType.QGROUP_STATUS]: [roots.qgroupStatus],
  [KeyType.QGROUP_INFO]: [roots.qgroupInfo],
  [KeyType.QGROUP_LIMIT]: [roots.qgroupLimit],
};

export function fieldsOf(layout, at, prefix = "") {
  return layout.fields.flatMap(([name, field]) =>
    field.fields
      ? fieldsOf(field, at, `${prefix}${name}.`)
      : [{ name: prefix + name, at: at + field.start, length: field.byteLength }],
  );
}

export function fieldsOfItem(item) {
  const fields = fieldsOf(diskKey, item.keyAt, "key.");
  let at = item.at;
  for (const layout of LAYOUTS[item.type] ?? []) {
    fields.push(...fieldsOf(layout, at).filter((field) => field.at + field.length <= item.end));
    at += layout.byteLength;
    const length = layout.nameLength?.get(item.view, item.at);
    if (length) fields.push({ name: "name", at, length });
  }
  return [...fields, ...fieldsOf(leafSlot, item.keyAt, "slot.").slice(-2)];
}

/** A sample's blocks, and its items in one list for each kind. */
export function partsOf(image) {
  const trees = [TreeId.ROOT, TreeId.CHUNK, ...image.pristine.roots().map(({ id }) => id)];
  const byType = new Map();
  for (const item of trees.flatMap((tree) => image.itemsIn(tree))) {
    const kind = `${item.type} ${item.type === KeyType.EXTENT_DATA && item.size}`.replace(
      / (?!53).*/,
      "",
    );
    byType.set(kind, [...(byType.get(kind) ?? []), item]);
  }
  return { kinds: [...byType.values()], blocks: trees.flatMap((tree) => image.blocksOf(tree)) };
}

/** Draws faults for a sample, or only for its items of some types. Each kind of item is as likely as any other. */
export function faultSource(image, types?) {
  const { kinds: all, blocks } = partsOf(image);
  const kinds = all.filter(([{ type }]) => !types || types.includes(type));
  const flip = (random, block, where, field) => {
    // Low bits make the faults that look most like the truth.
    const bit = random.between(0, Math.min(8 * field.length, random.oneIn(2) ? 24 : Infinity) - 1);
    return {
      text: `${where}: bit ${bit} of ${field.name}`,
      apply: (target) =>
        target.editBlock(
          block.address,
          (bytes) => (bytes[field.at + (bit >>> 3)] ^= 1 << (bit & 7)),
        ),
    };
  };
  return (random) => {
    if (!types && random.oneIn(15)) {
      const block =
        random.pick(random.oneIn(2) ? blocks.filter((each) => !each.isLeaf) : blocks) ?? blocks[0];
      const pointer = block.isLeaf
        ? []
        : fieldsOf(nodeSlot, block.slotAt(random.between(0, block.count - 1)));
      const field = random.pick([...fieldsOf(blockHeader, 0).slice(1), ...pointer]);
      return flip(random, block, `block ${block.address} of tree ${block.owner}`, field);
    }
    const item = random.pick(random.pick(kinds));
    const where = `${formatKey(item.key())} of tree ${item.leaf.owner}`;
    if (random.oneIn(8)) {
      return {
        text: `${where}: removed`,
        isRemoval: true,
        apply: (target) => target.removeItem(item),
      };
    }
    return flip(random, item.leaf, where, random.pick(fieldsOfItem(item)));
  };
}

/** A flipped bit in a time or an owner leaves a filesystem that is just as valid. */
export async function visibleFault(name, random, types?) {
  const image = await sample(name);
  const draw = faultSource(image, types);
  for (;;) {
    const fault = draw(random);
    fault.apply(image);
    if ((await faultsAt(image.paths)).length > 0) return fault;
    if (fault.isRemoval) return visibleFault(name, random, types);
    fault.apply(image);
  }
}

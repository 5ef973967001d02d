/** Words for tables of damage. Each gives a function that damages a sample, or picks an item of it. */
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { readRange } from "../../src/volume/tree.ts";

/** These pick an item that is not the first of its leaf, so that the parent's key stays right. */
export const inTree = (tree, type) => (image) =>
  image.itemsIn(tree, type).find((item) => item.slot > 0);
export const ofFile = (path, type) => (image) => image.itemsOf(path, type)[0];
export const inline = ofFile("docs/a.txt", KeyType.EXTENT_DATA);
export const regular = ofFile("data/photo.bin", KeyType.EXTENT_DATA);
export const compressed = ofFile("zlib/book.txt", KeyType.EXTENT_DATA);
export const reference = ofFile("docs/a.txt", KeyType.INODE_REF);
export const entry = ofFile("docs", KeyType.DIR_ITEM);
export const index = ofFile("docs", KeyType.DIR_INDEX);
export const xattr = inTree(TreeId.FS, KeyType.XATTR_ITEM);
export const root = inTree(TreeId.ROOT, KeyType.ROOT_ITEM);
export const blockExtent = inTree(TreeId.EXTENT, KeyType.METADATA_ITEM);
export const dataExtent = inTree(TreeId.EXTENT, KeyType.EXTENT_ITEM);
export const chunk = inTree(TreeId.CHUNK, KeyType.CHUNK_ITEM);
export const blockGroup = inTree(TreeId.EXTENT, KeyType.BLOCK_GROUP_ITEM);
export const deviceExtent = inTree(TreeId.DEV, KeyType.DEV_EXTENT);
export const first = (tree) => (image) => image.itemsIn(tree)[0];
export const last = (tree) => (image) => image.itemsIn(tree).at(-1);
export const lastLogged = ({ pristine }) =>
  readRange(pristine.treeAt(pristine.logRoots()[0].pointer)).readable.findLast(
    (item) => item.objectid > 0,
  );
export const fileLeaf = (image) => inline(image).leaf;
export const fileNode = (image) => image.blocksOf(TreeId.FS)[0];

export const edit = (pick, layout, values, skip?) => (image) =>
  image.editItem(pick(image), layout, values, skip);
export const rekey = (pick, parts) => (image) => image.rekeyItem(pick(image), parts);
export const rewrite = (pick, change) => (image) =>
  image.replaceItem(pick(image), (old) => [{ ...old, data: change(old.data) }]);
export const editHeader = (pick, values) => (image) =>
  image.editBlock(pick(image).address, (_, view) => blockHeader.write(view, 0, values));
export const editSlot = (pick, layout, values) => (image) => {
  const block = pick(image);
  image.editBlock(block.address, (_, view) => layout.write(view, block.slotAt(1), values));
};
export const append =
  (tree, added, data = new Uint8Array()) =>
  (image) =>
    image.replaceItem(last(tree)(image), (old) => [old, { key: added, data }]);
export const editInode = (path, values) => (image) => image.editInode(path, values);
export const editSuperblock = (values) => (image) => image.editSuperblock(values);
export const toggle = (field, bits) => (image) =>
  image.editSuperblock({ [field]: image.pristine.superblock.fields[field] ^ bits });
export const remove = (pick) => (image) => image.removeItem(pick(image));
export const all =
  (...steps) =>
  (image) =>
    steps.forEach((step) => step(image));

/** Loses a tree's root block, and on RAID5 and RAID6 the parity that could rebuild it. */
export const loseRow = (tree) => (image) => {
  const { address } = image.pristine.tree(tree).rootPointer;
  const chunk = image.pristine.chunks.find(address);
  for (let column = chunk.dataStripes; column < chunk.stripes.length; column++) {
    const { devid, offset } = chunk.locateColumn(address, column);
    image.writePhysical(
      image.pathOf(devid),
      offset,
      new Uint8Array(image.pristine.superblock.nodeSize),
    );
  }
  return image.zeroBlock(address);
};

export function eraseSuperblocks(image) {
  for (const path of image.paths) {
    for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
      image.writePhysical(path, offset, new Uint8Array(4096));
    }
  }
  return image;
}

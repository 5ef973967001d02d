/** What a user would call a file, apart from how its items are laid out. */
import {
  dirEntries,
  ExtentType,
  fileExtent,
  fileTypeOfMode,
  INLINE_DATA_START,
  inodeItem,
} from "../../src/ondisk/file-items.ts";
import { isSubvolumeId, KeyType } from "../../src/ondisk/key.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { readRange } from "../../src/volume/tree.ts";

/** By "subvolume/inode": its type, size, names, attributes and where its bytes lie. */
export function contentsOf(volume) {
  const facts = new Map();
  const note = (subvolume, inode, ...more) => {
    const id = `${subvolume}/${inode}`;
    facts.set(id, [...(facts.get(id) ?? []), ...more]);
  };
  for (const root of volume.roots().filter(({ id, isDead }) => isSubvolumeId(id) && !isDead)) {
    for (const item of readRange(volume.treeAt(root.pointer)).readable) {
      if (item.objectid > 0) note(root.id, item.objectid, ...factsOf(item));
    }
  }
  for (const item of readRange(volume.rootTree).readable) {
    if (item.type === KeyType.ROOT_BACKREF) {
      note(item.objectid, 256, `in ${item.offset}`, ...namesIn(item));
    }
  }
  return new Map([...facts].map(([id, list]) => [id, list.sort().join("; ")]));
}

function namesIn(item) {
  return linksIn(item).map(({ directory, name }) => `${directory}/${name.toString("latin1")}`);
}

function factsOf(item) {
  const { view, at, type } = item;
  if (type === KeyType.INODE_REF || type === KeyType.INODE_EXTREF) return namesIn(item);
  if (type === KeyType.XATTR_ITEM) {
    return [`${dirEntries.name(view, at)}=${dirEntries.data(view, at).toString("hex")}`];
  }
  if (type === KeyType.INODE_ITEM) {
    const { mode, size } = inodeItem.read(view, at);
    return [`type ${fileTypeOfMode(mode)}`, (mode & 0o170000) === 0o040000 ? "" : `size ${size}`];
  }
  if (type !== KeyType.EXTENT_DATA) return [];
  const where = `${item.offset} ${fileExtent.compression.get(view, at)}`;
  if (fileExtent.type.get(view, at) === ExtentType.INLINE) {
    return [`${where} ${Buffer.from(item.data().subarray(INLINE_DATA_START)).toString("hex")}`];
  }
  const { diskBytenr, offset, numBytes, type: kind } = fileExtent.read(view, at);
  return diskBytenr && kind === ExtentType.REGULAR
    ? [`${where} ${diskBytenr}+${offset} ${numBytes}`]
    : [];
}

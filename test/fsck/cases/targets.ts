/** What the cases of several families aim at. */
import { fileExtent } from "../../../src/ondisk/file-items.ts";
import { KeyType, ObjectId, TreeId } from "../../../src/ondisk/key.ts";
import { linksIn } from "../../../src/ondisk/links.ts";
import { all, first, regular, remove } from "../../support/damage.ts";

export const SECTOR = 4096;
export const NOISE = new Uint8Array(SECTOR).fill(0x5a);
export const device = first(TreeId.CHUNK);
export const addressOf = ({ view, at }) => fileExtent.diskBytenr.get(view, at);
export const photoAddress = (image) => addressOf(regular(image));

export const entryFor = (path, type) => (image) => {
  const { subvolume, inode } = image.inodeOf(path);
  const wanted = inode === ObjectId.FIRST_FREE ? subvolume : inode;
  const [name] = path.split("/").slice(-1);
  return image
    .itemsIn(TreeId.FS, type)
    .find((item) =>
      linksIn(item).some((link) => link.target === wanted && `${link.name}` === name),
    );
};

export const removeEntries = (path) =>
  all(remove(entryFor(path, KeyType.DIR_ITEM)), remove(entryFor(path, KeyType.DIR_INDEX)));

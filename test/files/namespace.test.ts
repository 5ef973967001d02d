import { expect, test } from "vitest";
import { Task } from "../../src/base/task.ts";
import { FileSystem } from "../../src/files/file-system.ts";
import { NameEdits } from "../../src/files/log/name-edits.ts";
import { Namespace } from "../../src/files/namespace.ts";
import { FileType, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { EditedTree } from "../../src/volume/edited-tree.ts";
import { sample } from "../support/sample.ts";
import { lookUpPath } from "./look-up.ts";

test("a name is found, or found absent, among many by a handful of items", async () => {
  const image = await sample("basic");
  const volume = image.pristine;
  const { inode: directory } = image.inodeOf("docs");
  const edited = new EditedTree(volume.tree(TreeId.FS));
  const names = new NameEdits(edited, volume.superblock);
  const { inode: target } = image.inodeOf("data/photo.bin");
  for (let index = 1000; index < 6000; index++) {
    const link = { directory, name: Buffer.from(`name-${index}`), target, index };
    names.put(
      { ...link, locationType: KeyType.INODE_ITEM, source: KeyType.INODE_EXTREF },
      FileType.FILE,
    );
  }
  const inode = edited.editable(key(directory, KeyType.INODE_ITEM, 0));
  const fields = inodeItem.read(inode.view, inode.at);
  edited.put(
    inode.key(),
    inodeItem.encode({ ...fields, size: fields.size + BigInt(names.growth.get(directory)) }),
  );

  let visited = 0;
  const items = (range) => {
    const cursor = edited.items(range);
    const next = cursor.next.bind(cursor);
    return Object.assign(cursor, { next: () => ++visited && next() });
  };
  const subvolumes = new Map([[TreeId.FS, { id: TreeId.FS, items }]]);
  const namespace = new Namespace(
    new FileSystem(volume, new Task(), { subvolumes, checksums: [] }),
  );
  const docs = lookUpPath(namespace, "docs");
  expect(namespace.lookup(docs, "name-6000").state).toBe("absent");
  expect(namespace.lookup(docs, "name-5999").value.inode.number).toBe(target);
  expect(visited).toBeLessThan(50);
  expect([...namespace.readdir(docs)].length).toBeGreaterThan(5000);
});

import { expect, test } from "vitest";
import { diskKey, KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { rootItem } from "../../../src/ondisk/root-items.ts";
import { superblockLayout } from "../../../src/ondisk/superblock.ts";
import { repair } from "../../support/repair.ts";
import { devicesAt, sample } from "../../support/sample.ts";
import { contentOf, findingsOf, flip, mendsOf, openMended } from "./correcting.ts";

function rootItemOf(image, id) {
  return image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM).find(({ objectid }) => objectid === id);
}

test.each(["EXTENT", "FS", "CSUM", "QUOTA", "DATA_RELOC"])(
  "the removed root item of the %s tree is made again",
  async (name) => {
    const image = await sample("basic");
    image.removeItem(rootItemOf(image, TreeId[name]));
    expect(await mendsOf(image, TreeId[name])).toMatchObject([{ id: "item-rebuilt" }]);
  },
);

test("a snapshot with no older copy of its root item keeps its UUID and its files", async () => {
  const image = await sample("basic");
  const { subvolume } = image.inodeOf("snapshots/writable");
  image.removeItem(rootItemOf(image, subvolume));
  image.editSuperblock({ backupRoots: new Uint8Array(superblockLayout.backupRoots.byteLength) });
  expect(await mendsOf(image, subvolume)).toEqual([
    {
      id: "item-rebuilt",
      item: `the root item of subvolume ${subvolume}`,
      source: `its top block, ${image.pristine.root(subvolume).pointer.address}`,
    },
  ]);

  await repair(image.paths);
  const repaired = await image.open();
  expect(contentOf(repaired, subvolume)).toEqual(contentOf(image.pristine, subvolume));
  expect(repaired.root(subvolume).fields.uuid).toEqual(image.pristine.root(subvolume).fields.uuid);
});

test("a root item that points at an earlier top block catches up with the extent tree", async () => {
  const image = await sample("basic");
  const { pristine } = image;
  const [backup] = pristine.superblock
    .backupRoots()
    .filter(
      ({ fsRootGeneration }) => fsRootGeneration < pristine.root(TreeId.FS).pointer.generation,
    );
  const { fsRoot: bytenr, fsRootGeneration: generation } = backup;
  image.editItem(rootItemOf(image, TreeId.FS), rootItem, {
    bytenr,
    generation,
    generationV2: generation,
  });
  expect(await mendsOf(image, TreeId.ROOT)).toMatchObject([
    { id: "pointer-wrong", found: bytenr },
    { id: "pointer-wrong", found: generation },
  ]);
});

test("a root item whose id is wrong but in order goes to the tree that its top block names", async () => {
  const image = await sample("basic");
  const item = rootItemOf(image, TreeId.FREE_SPACE);
  flip(image, item.leaf, diskKey.objectid, item.keyAt, 5);
  expect(await mendsOf(image, TreeId.ROOT)).toEqual([
    { id: "key-wrong", field: "the key's objectid", found: 42n, expected: 10n },
  ]);
});

test("a subvolume's top block that is lost is not replaced by its child", async () => {
  const image = await sample("basic");
  image.zeroBlock(image.pristine.root(TreeId.FS).pointer.address);
  const findings = await findingsOf(await openMended(devicesAt(image.paths)));
  expect(findings.map(({ id }) => id)).toEqual(["block-unreadable"]);
});

import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { describeTree } from "../../images/manifest.ts";
import { Task } from "../../src/base/task.ts";
import { NameEdits } from "../../src/files/log/name-edits.ts";
import { voteOnNames } from "../../src/files/names/vote.ts";
import { fileExtent, FileType, inodeExtref, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, keysOf, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { measureCost } from "../../src/repair/cost.ts";
import { Plan } from "../../src/repair/plan.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { rootBlockPointer } from "../../src/volume/block-pointer.ts";
import { readRange } from "../../src/volume/tree.ts";
import { unsharedRanges } from "../../src/volume/unshared-ranges.ts";
import { contentsOf } from "../support/contents.ts";
import { repair, rewrite } from "../support/repair.ts";
import { restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";

const PHOTO = "data/photo.bin";

/** What a plan with these edits would be told, although it declares nothing. */
async function costOf(edit) {
  const image = await sample("basic");
  await rewrite(image.paths, (plan) => edit(plan.tree(TreeId.FS), image));
  const plan = new Plan(image.pristine);
  const harmed = await measureCost(plan, image.pristine, await image.open(), new Task());
  const pathsOf = (files) => files.map((file) => plan.paths.pathOf(file).toString());
  const lost = plan.lost.map(({ text, files }) => `${text}: ${pathsOf(files)}`);
  return { image, harmed: pathsOf(harmed), lost };
}

function change(tree, item, layout, values) {
  tree.put(item.key(), layout.encode({ ...layout.read(item.view, item.at), ...values }));
}

test.each([
  [
    "content",
    (tree, image) => {
      const [item] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
      const { numBytes } = fileExtent.read(item.view, item.at);
      change(tree, item, fileExtent, { offset: 4096, numBytes: numBytes - 4096n });
    },
  ],
  [
    "owner",
    (tree, image) =>
      change(tree, image.itemsOf(PHOTO, KeyType.INODE_ITEM)[0], inodeItem, { uid: 4321 }),
  ],
  [
    "names",
    (tree, image) => {
      const names = new NameEdits(tree, image.pristine.superblock);
      const [link] = linksIn(image.itemsOf(PHOTO, KeyType.INODE_REF)[0]);
      names.remove(link);
      names.put({ ...link, name: Buffer.from("other.bin") }, FileType.FILE);
    },
  ],
])("a change to the %s of a proven file is measured, and counts as harm", async (word, edit) => {
  const { harmed, lost } = await costOf(edit);
  expect(harmed).toEqual([`/${PHOTO}`]);
  expect(lost).toEqual([expect.stringMatching(new RegExp(`${word}.*: /${PHOTO}$`))]);
});

test("an extent that is only cut in two costs nothing, and one leaf is compared", async () => {
  const { image, harmed, lost } = await costOf((tree, image) => {
    const [item] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
    const fields = fileExtent.read(item.view, item.at);
    change(tree, item, fileExtent, { numBytes: 4096 });
    const rest = { ...fields, offset: 4096, numBytes: fields.numBytes - 4096n };
    tree.put(key(item.objectid, KeyType.EXTENT_DATA, 4096), fileExtent.encode(rest));
  });
  expect([harmed, lost]).toEqual([[], []]);
  const versions = [image.pristine, await image.open()].map((volume) => ({
    blocks: volume.blocks,
    rootPointer: volume.root(TreeId.FS).pointer,
  }));
  const [range, ...others] = unsharedRanges(...versions);
  const leaves = new Set();
  for (const cursor = image.pristine.tree(TreeId.FS).items(range); cursor.next();) {
    leaves.add(cursor.item.leaf.address);
  }
  expect([leaves.size, others]).toEqual([1, []]);
});

test.each([32, 40, 52, 53, 60, 63])(
  "an extended reference with bit %i of its parent flipped is repaired",
  async (bit) => {
    const image = await sample("basic");
    const [item] = image.itemsIn(TreeId.FS, KeyType.INODE_EXTREF);
    const { parent } = inodeExtref.read(item.view, item.at);
    image.editItem(item, inodeExtref, { parent: parent ^ (1n << BigInt(bit)) });
    const plan = await repair(image.paths);
    expect(plan.lost).toEqual([]);
    expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
  },
);

const SPARSE = "data/sparse.bin";

function moveLastExtent(image, bit) {
  const item = image.itemsOf(SPARSE, KeyType.EXTENT_DATA).at(-1);
  image.rekeyItem(item, { offset: item.offset ^ bit });
}

function lostPathsOf(plan) {
  return plan.lost.flatMap(({ files }) => files.map((file) => plan.paths.pathOf(file).toString()));
}

test("an extent that fits a hole as well as the place in its back reference is listed", async () => {
  const image = await sample("basic");
  moveLastExtent(image, 2 ** 13);
  expect(lostPathsOf(await repair(image.paths))).toEqual([`/${SPARSE}`]);
});

test.each([false, true])(
  "an extent that one bit moved past the size goes back (extent tree in need of salvage: %s)",
  async (needsSalvage) => {
    const image = await sample("basic");
    moveLastExtent(image, 2 ** 24);
    if (needsSalvage) image.zeroBlock(image.blocksOf(TreeId.EXTENT)[0].address);
    const { out } = await restored(await openVolume(devicesAt(image.paths), {}, new Task()), {
      paths: [SPARSE],
    });
    expect(describeTree(out)[SPARSE].hash).toBe(sampleManifest("basic")[SPARSE].hash);
    await repair(image.paths);
    expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
  },
);

test("a file without a name is listed where a restore puts it", async () => {
  const image = await sample("basic");
  const { inode } = image.inodeOf(PHOTO);
  await rewrite(image.paths, (plan) => {
    const [link] = linksIn(image.itemsOf(PHOTO, KeyType.INODE_REF)[0]);
    new NameEdits(plan.tree(TreeId.FS), image.pristine.superblock).remove(link);
  });
  expect(lostPathsOf(await repair(image.paths))).toContain(`/lost+found/inode-${inode}`);
});

test.each(["old", "new"])(
  "of the names that stand-ins give a directory, the one that readers enter stays (%s)",
  async (home) => {
    const image = await sample("basic");
    const lostTree = image.pristine.treeAt(rootBlockPointer(TreeId.FS, 0, 0, 0));
    const [link] = linksIn(image.itemsOf("docs", KeyType.DIR_INDEX)[0]);
    const statements = ["old", "new"].map((name) => ({
      link: { ...link, name: Buffer.from(name), fileType: FileType.DIR },
      doubt: { kind: "older-generation", reason: "it is old" },
      suspect: false,
    }));
    const { winners } = voteOnNames(lostTree, statements, ({ name }) => name.toString() === home);
    expect(winners.map((claim) => claim.link.name.toString())).toEqual([home]);
  },
);

test.each(["", "snapshots"])(
  "subvolumes stay in /%s when nothing is left of that directory",
  async (path) => {
    const image = await sample("basic");
    const { subvolume, inode } = image.inodeOf(path);
    for (const item of readRange(image.pristine.tree(subvolume), keysOf(inode)).readable) {
      image.removeItem(item);
    }
    const pathsOf = async () =>
      (await restored(await openVolume(devicesAt(image.paths), {}, new Task()))).paths;
    const before = await pathsOf();
    expect(before).toEqual(expect.arrayContaining(["home/alice", "snapshots/monday/alice"]));
    expect(before.filter((each) => each.includes("lost+found"))).toEqual([]);
    await repair(image.paths);
    expect((await pathsOf()).sort()).toEqual(before.sort());
  },
);

/** What a repair does when its fixes fall short. Here they are made to, by spoiling what they leave. */
import { beforeEach, expect, test, vi } from "vitest";
import { pointsAtDisk } from "../../src/ondisk/file-extents.ts";
import { fileExtent, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { ask } from "../support/in-process.ts";
import * as fixes from "../../src/repair/fixes/apply-fixes.ts";
import { contentsOf } from "../support/contents.ts";
import { btrfsCheck, kernelTest } from "../support/oracles.ts";
import { digestOfFiles, proposalFor, repair } from "../support/repair.ts";
import { sample } from "../support/sample.ts";

const { applyFixes } = fixes;
const afterFixes = vi.fn();

beforeEach(() => {
  afterFixes.mockReset();
  vi.spyOn(fixes, "applyFixes").mockImplementation((plan, ...rest) =>
    applyFixes(plan, ...rest).then(() => afterFixes(plan)),
  );
});

const PHOTO = "data/photo.bin";

const spoil =
  ({ subvolume, inode }, type, layout, change) =>
  (plan) => {
    const tree = plan.tree(subvolume);
    const item = tree.editable(key(inode, type, 0));
    if (!item) return;
    const fields = layout.read(item.view, item.at);
    tree.put(item.key(), layout.encode({ ...fields, ...change(fields) }));
  };

const spoilLinks = (file) => spoil(file, KeyType.INODE_ITEM, inodeItem, () => ({ nlink: 7 }));

/** The photo's leaf is lost, but for a flipped bit too many, so salvage has to go by its remains. */
async function withDoubtfulPhoto() {
  const image = await sample("legacy");
  const [item] = image.itemsOf(PHOTO, KeyType.INODE_ITEM);
  const free = item.leaf.slotAt(item.leaf.count);
  return image.editBlock(item.leaf.address, (bytes) => bytes.fill(0xff, free, free + 8), {
    seal: false,
  });
}

test("a plan that does not come out clean is planned on again, and undone as one", async () => {
  const image = (await sample("raid5")).editInode(PHOTO, { nbytes: 1 });
  const before = digestOfFiles(image.paths);
  afterFixes.mockImplementationOnce(spoilLinks(image.inodeOf("docs/a.txt")));
  const journal = `${image.folder}/undo`;
  expect((await ask("check --repair -y --undo-file", journal, image.paths)).status).toBe(0);
  expect(afterFixes).toHaveBeenCalledTimes(2);
  expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
  await ask("rescue undo -y", journal, image.paths);
  expect(digestOfFiles(image.paths)).toBe(before);
});

test("no later round writes over the filesystem as it was", async () => {
  const image = (await sample("mixed")).editInode(PHOTO, { nbytes: 1 });
  afterFixes.mockImplementationOnce(spoilLinks(image.inodeOf("docs/a.txt")));
  const { changes } = await proposalFor(image.paths);
  const before = (await ask("inspect-internal dump-tree", image.paths)).stdout;
  for (const { offset, bytes } of changes.blocks) {
    image.writePhysical(image.paths[0], offset, bytes);
  }
  expect((await ask("inspect-internal dump-tree", image.paths)).stdout).toBe(before);
});

const spoilExtent = (change) => (file) => spoil(file, KeyType.EXTENT_DATA, fileExtent, change);

function otherData(image) {
  const extents = image.itemsIn(TreeId.FS, KeyType.EXTENT_DATA).filter(pointsAtDisk);
  const { view, at } = extents.find(({ objectid }) => objectid !== image.inodeOf(PHOTO).inode);
  return fileExtent.diskBytenr.get(view, at);
}

kernelTest.for([
  ["stays inconsistent", spoilLinks],
  ["breaks a rule of the tree-checker", spoilExtent(() => ({ compression: 9 }))],
  ["lies in no chunk", spoilExtent(() => ({ diskBytenr: 2 ** 45 }))],
  [
    "overlaps other files",
    (file, image) => spoilExtent(() => ({ diskBytenr: otherData(image) }))(file),
  ],
])("a doubtful file that %s is given up, by name", async ([, spoiler]) => {
  const image = await withDoubtfulPhoto();
  const photo = image.inodeOf(PHOTO);
  afterFixes.mockImplementation(spoiler(photo, image));
  const plan = await repair(image.paths);
  const { files } = plan.lost.find(({ text }) => text.includes("no fix could mend"));
  expect(files.map((file) => plan.paths.pathOf(file).toString())).toContain(`/${PHOTO}`);
  expect(contentsOf(await image.open()).has(`${TreeId.FS}/${photo.inode}`)).toBe(false);
  expect(btrfsCheck(image.paths)).toMatchObject({ passed: true });
});

test("a proven file is never given up, and the refusal says what would remain", async () => {
  const image = (await sample("legacy")).editInode(PHOTO, { nbytes: 1 });
  afterFixes.mockImplementation(spoilLinks(image.inodeOf("docs/a.txt")));
  const before = digestOfFiles(image.paths);
  const { stderr } = await ask(
    "check --repair -y --undo-file",
    `${image.folder}/undo`,
    image.paths,
  );
  expect(stderr).toMatch(/would leave damage behind \(inode-nlink[^]*restore/);
  expect(digestOfFiles(image.paths)).toBe(before);
});

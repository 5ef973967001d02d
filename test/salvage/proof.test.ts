/** What looks like the last commit, and is not proven to be. */
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { fileExtent, inodeItem } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../src/ondisk/superblock.ts";
import { blockHeader, nodeSlot, TreeBlock } from "../../src/ondisk/tree-block.ts";
import { isOneBitApart } from "../../src/salvage/corrections/bits.ts";
import { newestFirst } from "../../src/salvage/trees/catalog.ts";
import { lookUp } from "../../src/volume/tree.ts";
import { ask, askJson } from "../support/in-process.ts";
import { causesIn, restored } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { itemOf, wreckOf } from "../support/wreck.ts";

const PHOTO = "data/photo.bin";
const HONEST = { silent: [], missing: [] };

/** Writes a block's bytes to the address in `header`, with that header and a right checksum. */
function plant(wreck, block, header, edit = () => {}) {
  const bytes = wreck.bytesOf(block);
  blockHeader.write(viewOf(bytes), 0, header);
  edit(viewOf(bytes));
  wreck.pristine.checksum.seal(bytes);
  return wreck.replace({ address: header.bytenr ?? block.address }, bytes);
}

function unusedAddress({ pristine }) {
  return pristine.chunks.find(pristine.rootPointers.root.address).end - 2 ** 16;
}

describe("checksums from another version of a lost leaf", () => {
  test.each([
    ["older than the extent do not vouch for it", (born) => born - 1, ["checksums-lost"]],
    ["as old as the extent prove it", (born) => born, []],
    ["newer than the commit do not vouch for it", (_, last) => last + 1, ["checksums-lost"]],
  ])("that are %s", async (_, generationOf, causes) => {
    const wreck = (await wreckOf("basic")).loseTrees(TreeId.CSUM);
    const { view, at } = itemOf(wreck, PHOTO, KeyType.EXTENT_DATA);
    const last = wreck.pristine.superblock.generation;
    const generation = generationOf(fileExtent.generation.get(view, at), last);
    for (const [index, leaf] of wreck.liveIn(TreeId.CSUM, 0).entries()) {
      plant(wreck, leaf, { bytenr: unusedAddress(wreck) - index * 2 ** 16, generation });
    }
    expect((await wreck.outcome()).got.get(PHOTO).causes).toEqual(causes);
  });
});

test("a lost write is not taken for a flipped bit that leads to another tree's leaf", async () => {
  const wreck = await wreckOf("basic");
  const leaves = wreck.live.filter(({ isLeaf }) => isLeaf);
  const [lost, twin] = leaves
    .filter(({ owner }) => owner === TreeId.FS)
    .flatMap((leaf) => leaves.map((other) => [leaf, other]))
    .find(
      ([leaf, other]) =>
        other.owner !== leaf.owner &&
        other.owner !== TreeId.EXTENT &&
        other.generation === leaf.generation &&
        isOneBitApart(leaf.address, other.address),
    );
  const volume = await plant(wreck, lost, { bytenr: twin.address }).lose([lost]).open();
  expect(lookUp(volume.tree(TreeId.FS), lost.key(0)).value.doubt).toBeDefined();
  expect(wreck.notices.join("\n")).not.toMatch(/mended/);
});

test("older blocks in the places of the root and extent trees cost no file", async () => {
  const wreck = await wreckOf("legacy");
  const [top, , ...leaves] = wreck.liveIn(TreeId.ROOT);
  for (const block of [top, ...leaves, ...wreck.liveIn(TreeId.EXTENT)]) wreck.makeStale(block);
  expect(await wreck.outcome()).toMatchObject({ ...HONEST, moved: [] });
});

test("a state from the middle of the last transaction does not vouch for itself", async () => {
  const wreck = await wreckOf("node64k");
  wreck.loseTops(TreeId.ROOT, TreeId.EXTENT, TreeId.FREE_SPACE, TreeId.FS);
  const { got, silent } = await wreck.outcome();
  expect(silent).toEqual([]);
  expect(got.get("many/file-001.txt").causes).toContain("guess");
});

test("without the root and extent trees, the free space tree proves a subvolume", async () => {
  const wreck = (await wreckOf("basic")).loseTrees(TreeId.EXTENT).loseTops(TreeId.ROOT);
  expect(await wreck.outcome()).toMatchObject({ ...HONEST, moved: [], marked: [] });
});

test("an old extent whose space was used again is not said to match its checksums", async () => {
  const wreck = await wreckOf("basic");
  const { leaf, at } = itemOf(wreck, PHOTO, KeyType.EXTENT_DATA);
  const generation = fileExtent.generation.get(leaf.view, at) - 1;
  wreck.lose(wreck.found.filter(({ owner, level }) => owner === TreeId.FS && level === 0));
  plant(wreck, leaf, { bytenr: unusedAddress(wreck), generation }, (view) =>
    fileExtent.generation.write(view, at, generation),
  );
  const tree = (await wreck.open()).tree(TreeId.FS);
  const { doubt } = lookUp(tree, itemOf(wreck, PHOTO, KeyType.EXTENT_DATA).key()).value;
  expect(doubt).toEqual({ kind: "guess", reason: expect.stringMatching(/other data since/) });
});

test("with no superblock, just the files of the last commit are marked", async () => {
  const wreck = (await wreckOf("legacy")).loseSuperblocks();
  const changed = [...wreck.files.keys()].filter((path) => {
    const { view, at } = itemOf(wreck, path, KeyType.INODE_ITEM);
    return inodeItem.transid.get(view, at) === wreck.pristine.superblock.generation;
  });
  expect(changed).toContain("home/file-000.txt");
  expect((await wreck.outcome()).marked).toEqual(changed);
});

test("with no superblock, a root tree from the middle of a transaction proves nothing", async () => {
  const wreck = (await wreckOf("basic")).loseSuperblocks();
  wreck.lose(wreck.liveIn(TreeId.ROOT));
  const { generation } = wreck.pristine.superblock;
  const [older] = newestFirst(
    wreck.found.filter(({ owner }) => owner === TreeId.ROOT),
    generation - 1,
  );
  plant(wreck, older, { bytenr: unusedAddress(wreck), generation });
  expect((await wreck.outcome()).got.get(PHOTO).causes).not.toEqual([]);
});

describe("the log", () => {
  test.each([
    ["superblock", (wreck) => wreck.zero(1, SUPERBLOCK_OFFSETS[0], SUPERBLOCK_SIZE)],
    ["root block", (wreck) => wreck.lose([wreck.pristine.rootPointers.log])],
    [
      "subvolume's tree",
      (wreck) => wreck.lose(wreck.pristine.logRoots().map((each) => each.pointer)),
    ],
  ])("when its %s is lost, the files in it are marked", async (_, harm) => {
    const wreck = await wreckOf("log");
    const [logged, unlogged] = [{}, { log: false }].map((options) =>
      restored(wreck.pristine, options),
    );
    const { paths } = await logged;
    const removed = (await unlogged).paths.filter((path) => !paths.includes(path));
    const result = await restored(await harm(wreck).open());
    const causes = causesIn(result.report);
    const changed = [...removed, ...paths.filter((path) => !wreck.files.has(path))];
    const there = changed.filter((path) => result.paths.includes(path) && path.includes("."));
    expect(there.length).toBeGreaterThan(0);
    for (const path of there) expect(causes[path], path).toContain("older-generation");
  });
});

test("the summary tells once which files may be old, apart from those that may be wrong", async () => {
  const image = await sample("basic");
  const { leaf } = image.itemsOf("docs/a.txt", KeyType.INODE_ITEM)[0];
  image.zeroBlock(leaf.address).editInode(PHOTO, { nlink: 2 ** 31, mode: 0o170644 });
  const { stdout } = await ask("restore", image.paths, join(image.folder, "out"));
  expect(stdout).toMatch(
    /matches its checksums.*\n +\d+ files? of subvolume 5: .*as of generation \d+ \(.* UTC\)/,
  );
  expect(stdout).toMatch(/may be wrong:\n +1 file of subvolume 5: its inode breaks a rule/);
  const { unverified } = await askJson("restore", image.paths, join(image.folder, "again"));
  expect(unverified.map(({ cause }) => cause).sort()).toEqual([
    "inode-suspect",
    "older-generation",
  ]);
});

test("an old node's pointer does not lead to the leaf that another tree has put there", async () => {
  const wreck = await wreckOf("mixed");
  const [node] = wreck.liveIn(TreeId.EXTENT, 1);
  const [stranger] = wreck.liveIn(256, 0);
  const block = new TreeBlock(wreck.bytesOf(node));
  plant(wreck, node, { bytenr: unusedAddress(wreck) }, (view) =>
    nodeSlot.write(view, block.slotAt(0), {
      child: stranger.address,
      generation: stranger.generation,
    }),
  );
  const volume = await wreck.loseTrees(TreeId.EXTENT).open();
  const cursor = volume.tree(TreeId.EXTENT).items();
  while (cursor.next()) expect(cursor.item.leaf.owner).toBe(TreeId.EXTENT);
  expect(cursor.gaps).not.toEqual([]);
});

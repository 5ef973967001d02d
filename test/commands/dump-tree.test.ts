import { expect, test } from "vitest";
import { sampleNames } from "../../images/archive.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { Task } from "../../src/base/task.ts";
import { TextWriter } from "../../src/commands/dump/dump-writer.ts";
import { LeafQueue } from "../../src/commands/dump/leaf-queue.ts";
import { leafPrinter } from "../../src/commands/dump/leaf-text.ts";
import { BlockDump } from "../../src/inspect/block-dump.ts";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { inodeRef } from "../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { qgroupStatus } from "../../src/ondisk/root-items.ts";
import { Incompat } from "../../src/ondisk/superblock.ts";
import { blockHeader, leafSlot, nodeSlot } from "../../src/ondisk/tree-block.ts";
import { doctor } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";

const dump = (image, ...flags) => doctorInProcess(["dump-tree", ...flags, ...image.paths]);
const blocksIn = (text) =>
  [...text.matchAll(/^(?:leaf|node) (\d+) flags/gm)].map((match) => Number(match[1]));
const headingsIn = (text) => text.match(/^[a-z ]+ tree\b/gm);

/** A tree's dump, with no salvage but what `prepare` adds. */
async function plainDump(image, prepare = () => {}, tree = TreeId.FS, inBatches = false) {
  const volume = await image.open();
  prepare(volume);
  let text = "";
  const sink = (bytes) => (text += Buffer.from(bytes));
  const options = { sectorSize: 4096, checksumSize: volume.checksum.size };
  const out = new TextWriter(options, sink);
  const queue = inBatches ? new LeafQueue(out, volume, options, new Task(), 0) : undefined;
  const walk = new BlockDump(out, volume, {}, new Task(), queue);
  await walk.printTree(volume.tree(tree).rootPointer);
  out.flush();
  expect(walk.foundDamage).toBe(true);
  return text;
}

test.each(sampleNames())("%s dumps with no mark", async (name) => {
  const { status, stdout } = await dump(await sample(name));
  expect(stdout).toContain("namelen 5 name: a.txt\n");
  expect(stdout).not.toMatch(/^\t*!!/m);
  expect(status).toBe(0);
});

test.each([[[]], [["--dfs"]], [["--hex", "--csum-items"]]])(
  "the text of %j does not depend on the threads, damage included",
  async (flags) => {
    const image = await sample("mixed");
    image.zeroBlock(image.blocksOf(256).at(-3).address);
    const [alone, helped] = ["0", "2"].map((count) =>
      doctor(["dump-tree", "--threads", count, ...flags, ...image.paths]),
    );
    expect(alone.stdout).toMatch(/^!!/m);
    expect(helped.stdout === alone.stdout).toBe(true);
  },
);

test("leaves that are printed ahead of their turn are judged as any other", async () => {
  const image = await sample("mixed");
  const leaves = image.blocksOf(256).filter((block) => block.isLeaf);
  const edits = [
    (view) => blockHeader.generation.write(view, 0, 1),
    (view) => blockHeader.owner.write(view, 0, TreeId.CSUM),
    (view) => blockHeader.flags.write(view, 0, blockHeader.flags.read(view, 0) | 16n),
    (view) => leafSlot.size.write(view, blockHeader.byteLength, 3),
  ];
  edits.forEach((edit, index) =>
    image.editBlock(leaves[2 * index].address, (_, view) => edit(view)),
  );
  image.editBlock(leaves[9].address, (bytes) => (bytes[0] ^= 0xff), { seal: false });
  const oneByOne = await plainDump(image, () => {}, 256);
  expect(oneByOne.match(/^!! block/gm).length).toBeGreaterThanOrEqual(4);
  expect((await plainDump(image, () => {}, 256, true)) === oneByOne).toBe(true);
});

test("the text of a batch outgrows its room and loses nothing", async () => {
  const image = await sample("basic");
  const { superblock, blocks } = await image.open();
  const leaves = image.blocksOf(TreeId.FS).filter((block) => block.isLeaf);
  const options = { sectorSize: 4096, checksumSize: 4, hex: true };
  const print = await leafPrinter({ superblock: superblock.bytes, fsids: blocks.fsids, options });
  const places = Int32Array.from({ length: 100 }, (_, index) => index % leaves.length);
  const addresses = Float64Array.from(places, (place) => leaves[place].address);
  const job = { addresses, places, leaves: Buffer.concat(leaves.map((leaf) => leaf.bytes)) };
  const [roomy, tight] = [2 ** 24, 1000].map((room) => print({ ...job, text: Buffer.alloc(room) }));
  expect(roomy.text.length).toBeGreaterThan(2 ** 20);
  expect(Buffer.compare(tight.text, roomy.text)).toBe(0);
});

test("a tree prints level by level, or depth first", async () => {
  const image = await sample("mixed");
  const blocks = image.blocksOf(256);
  expect(blocks[0].level).toBe(2);
  const addresses = (list) => list.map((block) => block.address);
  expect(blocksIn((await dump(image, "-t", "256", "--dfs")).stdout)).toEqual(addresses(blocks));
  const byLevel = addresses(blocks.toSorted((a, b) => b.level - a.level));
  expect(blocksIn((await dump(image, "--tree", "256")).stdout)).toEqual(byLevel);
  expect(blocksIn((await dump(image, "--block", String(byLevel[0]), "--follow")).stdout)).toEqual(
    byLevel,
  );
});

test("flags choose trees", async () => {
  const image = await sample("basic");
  expect((await dump(image, "--tree", "Fs")).stdout).toBe((await dump(image, "-t", "5")).stdout);
  expect(headingsIn((await dump(image, "--extents")).stdout)).toEqual([
    "extent tree",
    "device tree",
  ]);
  expect(headingsIn((await dump(image, "-d")).stdout)).toEqual([
    "root tree",
    "chunk tree",
    "device tree",
  ]);
  // In btrfs-progs, these two outrank --roots.
  expect((await dump(image, "-e", "-r")).stdout).toBe((await dump(image, "-e")).stdout);
  expect((await dump(image, "-t", "chunk", "-r")).stdout).toContain("CHUNK_ITEM");
  const { stdout } = await dump(image, "--backups");
  expect(blocksIn(stdout)).toEqual([]);
  expect(stdout).toContain("btrfs root backup slot 3");
});

test.each([
  [["-t", "nonsense"], 'no tree is called "nonsense"'],
  [["-t", "9999"], "there is no tree 9999"],
  [["-b", "4097"], "no multiple of 4096"],
  [["-b", "twelve"], "takes a whole number"],
])("%j is refused", async (flags, complaint) => {
  expect(await dump(await sample("basic"), ...flags)).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringContaining(complaint),
  });
});

test("times are local", async () => {
  const image = (await sample("basic")).editInode("docs/a.txt", {
    atime: { seconds: 86400, nanoseconds: 5 },
  });
  const env = { ...process.env, TZ: "Asia/Kolkata" };
  const { stdout } = doctor(["dump-tree", "-t", "fs", ...image.paths], { env });
  expect(stdout).toContain("atime 86400.5 (1970-01-02 05:30:00)");
});

test("enable_gen is printed by the superblock's feature, whatever the mode of the quotas", async () => {
  const image = await sample("basic");
  const leaf = image.blocksOf(TreeId.FS).at(-1);
  const data = qgroupStatus.encode({ flags: 1, enableGeneration: 7 });
  const items = [{ key: key(0, KeyType.QGROUP_STATUS, 0), data }];
  image.editBlock(leaf.address, (bytes) =>
    bytes.set(buildLeaf(bytes.length, blockHeader.read(leaf.view, 0), items)),
  );
  const status = async () =>
    (await dump(image, "-b", String(leaf.address))).stdout.match(/flags ON.*/)[0];
  expect(await status()).toBe("flags ON scan 0");
  const { incompatFlags } = (await image.open()).superblock.fields;
  image.editSuperblock({ incompatFlags: incompatFlags | Incompat.SIMPLE_QUOTA });
  expect(await status()).toBe("flags ON scan 0 enable_gen 7");
});

test("times follow the clocks through the days on which they change", async () => {
  const image = await sample("basic");
  const at = (utc) => ({ seconds: Date.parse(`${utc}Z`) / 1000, nanoseconds: 0 });
  image.editInode("docs/a.txt", {
    atime: at("2024-03-31T00:59:59"),
    ctime: at("2024-03-31T01:00:00"),
    mtime: at("2024-10-27T00:30:00"),
    otime: at("2024-10-27T01:30:00"),
  });
  const env = { ...process.env, TZ: "Europe/Berlin" };
  const { stdout } = doctor(["dump-tree", "-t", "fs", ...image.paths], { env });
  expect(stdout.match(/(?<=\(2024-)[^)]*/g)).toEqual([
    "03-31 01:59:59",
    "03-31 03:00:00",
    "10-27 02:30:00",
    "10-27 02:30:00",
  ]);
});

test("a name that overruns its item is printed as far as it goes, and marked", async () => {
  const image = await sample("basic");
  const [ref] = image.itemsOf("docs/a.txt", KeyType.INODE_REF);
  image.editItem(ref, inodeRef, { nameLength: 200 });
  const { status, stdout } = await dump(image, "-b", String(ref.leaf.address));
  expect(stdout).toMatch(/namelen 200 name: a\.txt\n\t\t!! [a-z-]+: .*200/);
  expect(stdout.match(/^\titem /gm)).toHaveLength(ref.leaf.count);
  expect(status).toBe(1);
});

test("a leaf with a bad checksum prints, a zeroed one gets a line, and the rest follow", async () => {
  const image = await sample("basic");
  const blocks = image.blocksOf(TreeId.FS);
  const [scratched, zeroed] = blocks.filter((block) => block.isLeaf);
  image.editBlock(scratched.address, (bytes) => (bytes[0] ^= 0xff), { seal: false });
  const text = await plainDump(image.zeroBlock(zeroed.address));
  expect(text.match(/^!!.*/gm)).toEqual([
    `!! block ${scratched.address} is damaged: every copy fails its checksum`,
    `!! block ${zeroed.address} is unreadable: every copy is all zeros`,
  ]);
  expect(blocksIn(text)).toHaveLength(blocks.length - 1);
});

test("a stand-in is marked, and comes after the original", async () => {
  const image = await sample("basic");
  const leaf = image.blocksOf(TreeId.FS).at(-1);
  image.editBlock(leaf.address, (bytes) => (bytes[0] ^= 0xff), { seal: false });
  const doubt = { kind: "guess", reason: "it is a guess" };
  const text = await plainDump(image, ({ blocks }) =>
    blocks.useFallback(() => blocks.addVirtual(new Uint8Array(leaf.bytes), { doubt })),
  );
  expect(text).toContain(`stands in for block ${leaf.address}: it is a guess\nleaf ${2 ** 52} `);
  expect(blocksIn(text).slice(-2)).toEqual([leaf.address, 2 ** 52]);
});

test("a node that points at itself from every slot does not repeat", async () => {
  const image = await sample("basic");
  const [top] = image.blocksOf(TreeId.FS);
  image.editBlock(top.address, (_, view) => {
    for (let slot = 0; slot < top.count; slot++) {
      nodeSlot.write(view, top.slotAt(slot), { child: top.address, generation: top.generation });
    }
  });
  const text = await plainDump(image);
  expect(blocksIn(text)).toEqual([top.address, top.address]);
  expect(text.match(/is reached again/g)).toHaveLength(top.count - 1);
});

test("--hide-names hides names, in damaged leaves too", async () => {
  const image = await sample("basic");
  const [ref] = image.itemsOf("docs/a.txt", KeyType.INODE_REF);
  const { leaf } = ref;
  image.editBlock(leaf.address, (bytes) => {
    leafSlot.size.write(viewOf(bytes), ref.keyAt, 900);
    blockHeader.itemCount.write(viewOf(bytes), 0, 100_000);
  });
  const { status, stdout, stderr } = await dump(image, "--hide-names");
  expect(stdout + stderr).not.toMatch(/a\.txt|photo|monday|user\.|docs/);
  const names = stdout.match(/(name: |sequence \d+ name |^\t\tdata ).*/gm);
  expect(names.filter((line) => !line.endsWith(" HIDDEN"))).toEqual([]);
  expect(stdout).toContain("!! item-position\n");
  expect(status).toBe(1);
});

test("--hide-names hides the names on a path that leads nowhere", async () => {
  const image = await sample("basic");
  const { status, stderr } = await dump(image, "--hide-names", "--path", "links/dangling/x");
  expect([status, stderr]).toEqual([2, "btrfs-doctor: --path leads to no file\n"]);
});

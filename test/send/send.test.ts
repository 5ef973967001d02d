import { ask } from "../support/in-process.ts";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { Task } from "../../src/base/task.ts";
import { Subvolume } from "../../src/files/subvolume.ts";
import { isInline } from "../../src/ondisk/file-extents.ts";
import { dirEntry, fileExtent, INLINE_DATA_START } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { openSource } from "../../src/restore/source.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { canSend } from "../../src/send/xattrs.ts";
import { launcher } from "../support/cli.ts";
import { regular } from "../support/damage.ts";
import { toolTest } from "../support/oracles.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { commandsIn, describeNamespace, Receiver } from "./receiver.ts";

const MONDAY = "snapshots/monday";
const WRITABLE = "snapshots/writable";
const PHOTO = "data/photo.bin";

async function readersSee(image, path, choices = {}) {
  const volume = await openVolume(devicesAt(image.paths), choices, new Task());
  const { namespace } = await openSource(volume, { subvolume: path }, new Task());
  return describeNamespace(namespace);
}

/** Sends, and holds what arrives to what readers see. */
async function sent(image, path, flags = [], receiver = new Receiver()) {
  const answer = await ask("send", flags, image.paths, path);
  expect(answer.status, answer.stderr).toBeLessThan(2);
  expect(receiver.receive(answer.bytes)).toEqual(await readersSee(image, path));
  const commands = commandsIn(answer.bytes);
  return { ...answer, commands, types: commands.map(({ type }) => type) };
}

async function holding(image, path) {
  const receiver = new Receiver();
  receiver.receive((await ask("send", image.paths, path)).bytes);
  return receiver;
}

test.for([
  ["basic", "--proto=1", "CLONE"],
  ["basic", "--proto=2", "FALLOCATE"],
  ["basic", "--compressed-data", "ENCODED_WRITE"],
  ["log", "--proto=1", "WRITE"],
  ["raid5", "--proto=2", "WRITE"],
])("the top level of %s is sent with %s", async ([name, flag, type]) => {
  const { status, types } = await sent(await sample(name), "/", [flag]);
  expect([status, types[0]]).toEqual([0, "SUBVOL"]);
  expect(types).toContain(type);
});

test.for([
  [MONDAY, "home"],
  [MONDAY, WRITABLE],
  [WRITABLE, MONDAY],
  [MONDAY, "/"],
  ["/", MONDAY],
])("%s is turned into %s", async ([parent, path]) => {
  const image = await sample("basic");
  const { status, types } = await sent(image, path, ["-p", parent], await holding(image, parent));
  expect([status, types[0]]).toEqual([0, "SNAPSHOT"]);
  if (![parent, path].includes("/")) expect(types.length).toBeLessThan(80);
});

test("files that come or go cost no pass over either subvolume", async () => {
  const image = await sample("basic");
  const passes = vi.spyOn(Subvolume.prototype, "takeCensus");
  onTestFinished(() => passes.mockRestore());
  const { bytes } = await ask("send -p", MONDAY, image.paths, "/");
  const types = commandsIn(bytes).map(({ type }) => type);
  expect(types).toEqual(expect.arrayContaining(["MKFILE", "MKDIR", "UNLINK", "RMDIR"]));
  expect(passes).not.toHaveBeenCalled();
});

test("a name that leads to no possible inode is told in an incremental stream too", async () => {
  const image = await sample("basic");
  const receiver = await holding(image, MONDAY);
  const isIts = (item) =>
    item.type > 1 && linksIn(item).some(({ name }) => `${name}` === "photo.bin");
  const entries = image.itemsOf("data").filter(isIts);
  for (const item of image.itemsOf(PHOTO).reverse()) image.removeItem(item);
  const location = { objectid: 7, type: KeyType.INODE_ITEM, offset: 0 };
  for (const item of entries) image.editItem(item, dirEntry, { location });
  const { status, stderr } = await sent(image, "/", ["-p", MONDAY], receiver);
  expect([status, stderr]).toEqual([1, expect.stringContaining(`lost: ${PHOTO}: `)]);
});

test("an extent that passes its checksum and does not decode is named, and not sent as stored", async () => {
  const image = await sample("basic");
  const isEncoded = ({ type }) => type === "ENCODED_WRITE";
  const firstExtent = ({ PATH }) => image.itemsOf(PATH, KeyType.EXTENT_DATA)[0];
  const { commands } = await sent(image, "/", ["--compressed-data"]);
  const command = commands.filter(isEncoded).find((each) => isInline(firstExtent(each)));
  const { leaf, at } = firstExtent(command);
  image.editBlock(leaf.address, (bytes) => (bytes[at + INLINE_DATA_START] ^= 0xff));
  const after = await sent(image, "/", ["--compressed-data"]);
  expect([after.status, after.stderr]).toEqual([
    1,
    expect.stringContaining(`damaged: ${command.PATH}: `),
  ]);
});

test("it needs no extent tree", async () => {
  const image = await sample("basic");
  const receiver = await holding(image, MONDAY);
  for (const { address } of image.blocksOf(TreeId.EXTENT)) image.zeroBlock(address);
  expect((await sent(image, "/", ["-p", MONDAY], receiver)).status).toBe(0);
});

test("damaged data is sent as restore writes it, never encoded or cloned, and every file is named", async () => {
  const image = await sample("basic");
  const { commands } = await sent(image, "/", ["--compressed-data"]);
  const isOnDisk = (path) =>
    image.itemsOf(path, KeyType.EXTENT_DATA)[0].size === fileExtent.byteLength;
  const encoded = commands.find(
    ({ type, PATH }) => type === "ENCODED_WRITE" && isOnDisk(PATH),
  ).PATH;
  const clone = commands.find(({ type }) => type === "CLONE");
  const spoil = ({ view, at }, skip = 0) =>
    image.writeLogical(fileExtent.diskBytenr.get(view, at) + skip, Buffer.alloc(512, 1));
  spoil(regular(image));
  spoil(image.itemsOf(encoded, KeyType.EXTENT_DATA)[0]);
  const shared = image
    .itemsOf(clone.PATH, KeyType.EXTENT_DATA)
    .find(({ offset }) => offset === clone.FILE_OFFSET);
  spoil(shared, fileExtent.offset.get(shared.view, shared.at));

  const report = join(image.folder, "report");
  const after = await sent(image, "/", ["--compressed-data", "--report", report]);
  expect(after.status).toBe(1);
  for (const path of [PHOTO, encoded, clone.PATH, clone.CLONE_PATH]) {
    expect(after.stderr).toContain(`damaged: ${path}: `);
    expect(readFileSync(report, "utf8")).toContain(`"path":"${path}"`);
  }
  expect(
    after.commands.find(({ PATH, FILE_OFFSET }) => PATH === encoded && FILE_OFFSET === 0).type,
  ).toBe("WRITE");
});

test("the stream applies whichever leaf of the subvolume or its parent is lost", async () => {
  const [parent, path] = [MONDAY, WRITABLE];
  const image = await sample("basic");
  const [theirs, ours] = [parent, path].map((each) => {
    const leaves = image.blocksOf(image.inodeOf(each).subvolume).filter(({ isLeaf }) => isLeaf);
    return leaves.map(({ address }) => address);
  });
  const earlier = await holding(image, parent);
  const kinds = new Set();
  for (const address of new Set([...theirs.slice(0, 4), ...ours.slice(0, 6)])) {
    const leaf = image.readLogical(address, image.pristine.superblock.nodeSize);
    image.zeroBlock(address);
    const { status, bytes, stderr } = await ask("send --no-salvage -p", parent, image.paths, path);
    // Without salvage, the leaf may take the way to the subvolumes with it.
    if (status !== 2) {
      const receiver = new Receiver(earlier);
      const arrived = receiver.receive(bytes);
      kinds.add(`${commandsIn(bytes)[0].type} ${status}`);
      const seen = await readersSee(image, path, { salvage: false });
      // The receiver keeps what it had where both have lost a leaf, or a directory its inode.
      for (const [name, entry] of Object.entries(seen)) {
        entry.attributes ??= arrived[name]?.attributes;
      }
      const isShared = theirs.includes(address) && ours.includes(address);
      if (!isShared) expect(arrived, `${address}\n${stderr}`).toEqual(seen);
    }
    image.writeLogical(address, leaf);
  }
  expect([...kinds]).toEqual(expect.arrayContaining(["SNAPSHOT 1", "SUBVOL 1"]));
});

test("where an older leaf stands in, files that look unchanged are named all the same", async () => {
  const image = await sample("basic");
  const receiver = await holding(image, MONDAY);
  const [{ leaf }] = image.itemsOf("home/bob/file-049.txt", KeyType.INODE_ITEM);
  image.zeroBlock(leaf.address);
  const { status, stderr } = await sent(image, "home", ["-p", MONDAY], receiver);
  const report = join(image.folder, "report");
  await ask("restore -D -r home --report", report, image.paths);
  const records = readFileSync(report, "utf8").trim().split("\n");
  expect([status, records.length > 1]).toEqual([1, true]);
  for (const line of records) expect(stderr).toContain(`: ${JSON.parse(line).path}: `);
});

test("an attribute is left out if the protocol or a receiver would not take it", () => {
  const xattr = { name: "user.large", value: Buffer.alloc(65_300) };
  const entry = { inode: { type: 1 }, path: "x".repeat(300) };
  expect([1, 2].map((protocol) => canSend(xattr, entry, protocol))).toEqual([false, true]);
  expect(canSend({ name: "system.syno_acl", value: Buffer.alloc(8) }, entry, 2)).toBe(false);
});

test("bad requests get a clear line, and the image is never the output", async () => {
  const { paths, folder } = await sample("basic");
  for (const [words, message] of [
    [[paths, "docs"], /docs is not a subvolume/],
    [["-p", "nowhere", paths, "home"], /there is no "nowhere"/],
    [["--proto=1", "--compressed-data", paths, "home"], /needs --proto 2/],
    [["--proto=3", paths, "home"], /takes one of/],
    [["-f", paths, paths, "home"], /is a device or image/],
    [["-f", join(folder, "a"), "--report", join(folder, "a"), paths, "home"], /a file each/],
    [[paths], /then the path of a subvolume/],
  ]) {
    const { status, stderr, stdout } = await ask("send", words.flat());
    expect([status, stdout, stderr]).toEqual([2, "", expect.stringMatching(message)]);
  }
  const file = join(folder, "stream");
  await ask("send -f", file, paths, MONDAY);
  expect(readFileSync(file).equals((await ask("send", paths, MONDAY)).bytes)).toBe(true);
});

toolTest(["script"]).for(["", "-f /dev/stdout"])(
  "a terminal gets no stream (%s)",
  async (flags) => {
    const { paths } = await sample("legacy");
    const command = `${process.execPath} ${launcher} send ${flags} ${paths[0]} /`;
    const { status, stdout } = spawnSync("script", ["-qec", command, "/dev/null"]);
    expect([status, stdout.toString()]).toEqual([2, expect.stringContaining("not for a terminal")]);
  },
);

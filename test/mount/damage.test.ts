import { expect, test, vi } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { Task } from "../../src/base/task.ts";
import { entryOut, Opcode } from "../../src/mount/protocol.ts";
import { survey } from "../../src/mount/survey.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { sample } from "../support/sample.ts";
import { badPagesIn, BusyTask, clientOf, PAGE, ROOT, spoil } from "./support.ts";

const PHOTO = "data/photo.bin";
const namesIn = (client, path) => client.list(client.nodeAt(path)).map(({ name }) => name);

test("bad sectors give EIO each time, the bytes around them read, and the file is named once", async () => {
  const image = await sample("basic");
  const read = (client) => client.contentOf(client.lookup(PHOTO));
  const { bytes } = read(await clientOf(image));
  const spoilWith = (filling) => {
    for (const page of [3 * PAGE, 40 * PAGE]) bytes.fill(filling, page, page + PAGE);
    return bytes;
  };
  spoil(spoil(image, PHOTO, 3), PHOTO, 40);

  const client = await clientOf(image);
  for (const { bytes, bad } of [read(client), read(client)]) {
    expect([bad, bytes.equals(spoilWith(0))]).toEqual([[3 * PAGE, 40 * PAGE], true]);
  }
  expect(client.named).toEqual([`damaged ${PHOTO}`]);
  expect(client.records.map(badPagesIn)).toEqual([[3 * PAGE, 40 * PAGE]]);

  const lenient = await clientOf(image, { bestEffort: true });
  expect(read(lenient).bytes.equals(spoilWith(0x55))).toBe(true);
  expect(lenient.named).toEqual([`damaged ${PHOTO}`]);
});

test("the status covers what has not been read", async () => {
  const client = await clientOf(spoil(await sample("basic"), PHOTO, 40));
  const node = client.nodeAt(PHOTO);
  expect(client.withFile(node, ({ read }) => read(0, PAGE))).toHaveLength(PAGE);
  expect(client.named).toEqual([]);
  expect(client.statusOf(node)).toBe("damaged");
  expect(client.named).toEqual([`damaged ${PHOTO}`]);
});

test("a lost extent is an error and no hole, so that a sparse copy meets it", async () => {
  const image = await sample("basic");
  image.removeItem(image.itemsOf(PHOTO, KeyType.EXTENT_DATA)[0]);
  image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address);
  const client = await clientOf(image, { salvage: false });
  const { nodeid, attr } = client.lookup(PHOTO);
  const answers = client.withFile(nodeid, ({ read, seek }) => [
    read(PAGE, PAGE),
    seek(0, "SEEK_DATA"),
    seek(0, "SEEK_HOLE"),
    seek(attr.size, "SEEK_DATA"),
  ]);
  expect(answers).toEqual(["EIO", 0, Number(attr.size), "ENXIO"]);
});

test("a file of which only the name is left does not open, and is named when it is listed", async () => {
  const image = await sample("basic");
  for (const item of image.itemsOf("docs/a.txt")) image.removeItem(item);
  const client = await clientOf(image, { bestEffort: true });
  expect(namesIn(client, "docs")).toContain("a.txt");
  expect(client.named).toEqual(["lost docs/a.txt"]);
  const node = client.nodeAt("docs/a.txt");
  expect([client.withFile(node), client.statusOf(node)]).toEqual(["EIO", "lost"]);
});

test("a lost name is an error, its neighbours are listed, and its file is in lost+found", async () => {
  const image = await sample("basic");
  const isIts = ({ name }) => String(name) === "photo.bin";
  const records = [...image.itemsOf("data"), ...image.itemsOf(PHOTO, KeyType.INODE_REF)];
  for (const item of records) {
    if (item.type > 1 && linksIn(item).some(isIts)) image.removeItem(item);
  }
  const client = await clientOf(image);
  expect([client.lookup(PHOTO), client.lookup("docs/photo.bin")]).toEqual(["EIO", "ENOENT"]);
  expect(namesIn(client, "data")).toContain("sparse.bin");
  expect(client.statusOf(client.nodeAt("data"))).toBe("damaged");
  expect(client.named).toEqual(["damaged data"]);
  const stray = client.lookup(`lost+found/inode-${image.inodeOf(PHOTO).inode}`);
  expect(client.contentOf(stray)).toMatchObject({ bytes: { length: 200_000 }, bad: [] });
  expect(client.list(ROOT).at(-1).name).toBe("lost+found");
});

test("a lost subvolume is no empty directory", async () => {
  const image = await sample("basic");
  const path = "snapshots/writable";
  const roots = image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM);
  image.removeItem(roots.find(({ objectid }) => objectid === image.inodeOf(path).subvolume));
  const client = await clientOf(image, { salvage: false });
  expect([client.lookup(`${path}/alice`), client.list(client.nodeAt(path))]).toEqual([
    "EIO",
    "EIO",
  ]);
  expect(client.named).toEqual([`damaged ${path}`]);
});

test("the scan that a lost block needs is over before the first request", async () => {
  const image = await sample("basic");
  image.zeroBlock(image.itemsOf("home/bob", KeyType.INODE_ITEM)[0].leaf.address);
  const task = new Task();
  const scans = vi.spyOn(task, "interrupt");
  const client = await clientOf(image, { task });
  expect(scans).not.toHaveBeenCalled();
  await survey(client.volume, client.source.namespace, true, task);
  expect(scans).toHaveBeenCalledOnce();
  for (const { nodeid } of client.walk().values()) client.statusOf(nodeid);
  expect(scans).toHaveBeenCalledOnce();
});

test("a scan that is needed after all holds up only the requests that need it", async () => {
  const image = await sample("basic");
  image.zeroBlock(image.itemsOf("home/alice/file-030.txt", KeyType.INODE_ITEM)[0].leaf.address);
  const task = new BusyTask();
  const [scans, blocks] = [vi.spyOn(task, "interrupt"), vi.spyOn(task, "block")];
  const client = await clientOf(image, { task });
  // Without the pass over all trees, as if the block had been lost only after it.
  await survey(client.volume, client.source.namespace, false, task);
  const alice = client.nodeAt("home/alice");
  expect(scans).not.toHaveBeenCalled();

  const waiting = client.send(Opcode.LOOKUP, alice, Buffer.from("file-030.txt\0"));
  expect([scans.mock.calls.length, client.replies.size]).toEqual([1, 0]);
  const other = client.send(Opcode.GETATTR, ROOT);
  expect([...client.replies.keys()]).toEqual([other]);
  const fresh = await clientOf(image);
  const { attr } = entryOut.read(viewOf(client.replyTo(waiting)), 0);
  expect(attr).toEqual(fresh.lookup("home/alice/file-030.txt").attr);
  expect([blocks.mock.calls, client.faults]).toEqual([[], []]);
  expect([...client.walk().keys()]).toEqual([...fresh.walk().keys()]);
});

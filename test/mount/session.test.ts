import { expect, test, vi } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random } from "../../images/content.ts";
import { contentHash, escapeName, manifestDifferences } from "../../images/manifest.ts";
import { bytesOf } from "../../src/base/byte-string.ts";
import { STATUS_XATTR } from "../../src/mount/mounted-files.ts";
import { sample } from "../support/sample.ts";
import { BusyTask, clientOf, ROOT, typeOf } from "./support.ts";
import * as fuse from "../../src/mount/protocol.ts";

const { Opcode } = fuse;
const namesOf = (members) => members.map(({ name }) => name);

function manifestOf(client) {
  const manifest = {};
  const firstNames = new Map();
  for (const [path, member] of client.walk()) {
    const { nodeid, attr } = member;
    const type = typeOf(member);
    const xattrs = client
      .xattrNames(nodeid)
      .map((name) => [escapeName(bytesOf(name)), client.xattr(nodeid, name).toString("base64")]);
    const mtime = BigInt.asIntN(64, attr.mtime) * 10n ** 9n + BigInt(attr.mtimensec);
    const entry = { type, mode: attr.mode & 0o7777, uid: attr.uid, gid: attr.gid };
    Object.assign(entry, { mtime: String(mtime), xattrs: Object.fromEntries(xattrs) });
    if (type === "file") entry.size = Number(attr.size);
    if (type === "file") entry.hash = contentHash(client.contentOf(member).bytes);
    if (type === "symlink") entry.target = escapeName(client.call(Opcode.READLINK, nodeid));
    if (type === "char" || type === "block") entry.rdev = attr.rdev;
    // A subvolume's stub belongs to whoever has mounted.
    if (attr.mtime === 0n && type === "directory") Object.assign(entry, { uid: 0, gid: 0 });
    const name = escapeName(bytesOf(path));
    const first = firstNames.get(attr.ino);
    if (first) entry.linkGroup = manifest[first].linkGroup = first;
    else firstNames.set(attr.ino, name);
    manifest[name] = entry;
  }
  return manifest;
}

test.each(["basic", "log", "node64k", "raid5"])("%s is served as Linux shows it", async (name) => {
  const client = await clientOf(await sample(name));
  expect(manifestDifferences(sampleManifest(name), manifestOf(client))).toEqual([]);
  expect([client.named, client.faults]).toEqual([[], []]);
});

test("the structures have the sizes that the kernel gives them", () => {
  const sizes = { inHeader: 40, outHeader: 16, initOut: 64, attrOut: 104, entryOut: 128 };
  Object.assign(sizes, { statxOut: 288, statfsOut: 80, dirent: 24, openOut: 16 });
  for (const [name, size] of Object.entries(sizes)) expect(fuse[name].byteLength, name).toBe(size);
});

test("only what the kernel offers is agreed on, and too old a kernel is refused", async () => {
  const client = await clientOf(await sample("raid1"));
  const init = (minor, flags) =>
    client.decoded(fuse.initOut, Opcode.INIT, 0n, fuse.initIn.encode({ major: 7, minor, flags }));
  const { ASYNC_READ, POSIX_ACL } = fuse.InitFlag;
  expect(init(26, ASYNC_READ | POSIX_ACL)).toMatchObject({ major: 7, flags: ASYNC_READ });
  expect(init(12, 0)).toBe("EPROTO");
});

test("an inode number is the same whatever was asked before, and wherever the mount starts", async () => {
  const image = await sample("basic");
  const all = (await clientOf(image, { deleted: true })).walk();
  const other = await clientOf(image, { deleted: true });
  for (const [path, { ino, attr }] of [...all].reverse()) {
    expect([other.lookup(path).attr.ino, attr.ino], path).toEqual([ino, ino]);
  }
  const single = [...all.values()].filter(({ attr }) => attr.nlink === 1);
  expect(new Set(single.map(({ ino }) => ino)).size).toBe(single.length);
  expect([...all.keys()].filter((path) => path.startsWith("gone")).length).toBeGreaterThan(2);

  const home = await clientOf(image, { subvolume: "home" });
  const path = "alice/file-002.txt";
  expect(home.lookup(path).attr.ino).toBe(all.get(`home/${path}`).ino);
  expect(all.get("docs/a.txt").ino).toBe(BigInt(image.inodeOf("docs/a.txt").inode));
});

test("a listing goes on from any of its offsets, in any size, with or without attributes", async () => {
  const client = await clientOf(await sample("basic"), { deleted: true });
  for (const path of ["", "home/alice", "snapshots/monday/nested"]) {
    const node = client.nodeAt(path);
    const whole = client.list(node, { size: 1 << 20 });
    expect(namesOf(whole).slice(0, 2)).toEqual([".", ".."]);
    expect(namesOf(client.list(node, { size: 200 }))).toEqual(namesOf(whole));
    const plain = client.list(node, { plus: false, size: 64 });
    expect(whole).toMatchObject(plain);
    whole.forEach(({ offset }, index) => {
      expect(client.list(node, { plus: false, offset })).toEqual(plain.slice(index + 1));
    });
  }
  expect(client.list(client.nodeAt("home/alice"))[1].ino).toBe(client.lookup("home").attr.ino);
  expect(client.list(ROOT, { size: 8 })).toBe("EINVAL");
});

test("files take no memory, and directories none once the kernel has forgotten them", async () => {
  const client = await clientOf(await sample("basic"));
  const all = [...client.walk().values()];
  const directories = all.filter((member) => typeOf(member) === "directory");
  expect(client.files.nodes.size).toBe(1 + directories.length);

  const docs = client.nodeAt("docs");
  const pairs = all.map(({ nodeid }) => fuse.forgetOne.encode({ nodeid, lookups: 1 }));
  client.send(Opcode.BATCH_FORGET, 0n, fuse.batchForgetIn.encode({ count: all.length }), ...pairs);
  expect(client.files.nodes.size).toBe(2);
  expect(namesOf(client.list(docs))).toContain("a.txt");
  for (const node of [docs, ROOT]) {
    client.send(Opcode.FORGET, node, fuse.forgetIn.encode({ lookups: 1 }));
  }
  expect([client.files.nodes.size, client.replies.size]).toEqual([1, 0]);
  expect(client.call(Opcode.GETATTR, docs)).toBe("EIO");
  expect(client.nodeAt("docs")).not.toBe(docs);
});

test("more files are read in turns than there are buffers, at any offsets", async () => {
  const client = await clientOf(await sample("basic"));
  const files = [...client.walk()].filter(
    ([, each]) => typeOf(each) === "file" && each.attr.size > 4096,
  );
  const random = new Random(1);
  const opened = [];
  const openAll = ([next, ...rest]) => {
    if (next) {
      const { bytes } = client.contentOf(next[1]);
      client.withFile(next[1].nodeid, ({ read }) => openAll(rest, opened.push({ read, bytes })));
      return;
    }
    for (let turn = 0; turn < 500; turn++) {
      const { read, bytes } = random.pick(opened);
      const [offset, size] = [random.between(0, bytes.length + 9), random.between(0, 70_000)];
      expect(read(offset, size).equals(bytes.subarray(offset, offset + size))).toBe(true);
    }
  };
  openAll(files);
  expect(opened.length).toBeGreaterThan(8);
});

test("an xattr's size is given on request, and the status is not listed", async () => {
  const client = await clientOf(await sample("basic"));
  const node = client.nodeAt("meta/xattrs");
  expect(client.xattr(node, "user.comment", 0).readUInt32LE()).toBe("a short note".length);
  expect(client.xattr(node, "user.comment", 3)).toBe("ERANGE");
  expect(client.xattr(node, "user.other")).toBe("ENODATA");
  expect(client.xattrNames(node)).not.toContain(STATUS_XATTR);
  const statuses = ["", "meta/xattrs", "data/nodatacow.bin"].map((path) =>
    client.statusOf(client.nodeAt(path)),
  );
  expect(statuses).toEqual(["intact", "intact", "unverified"]);
  expect([client.named, client.records.map(({ path }) => path)]).toEqual([
    [],
    ["data/nodatacow.bin"],
  ]);
});

test("long requests wait for each other, hold up no short one, and can be given up", async () => {
  const client = await clientOf(await sample("basic"), { task: new BusyTask() });
  const [photo, home] = ["data/photo.bin", "home"].map((path) => client.nodeAt(path));
  const list = () => client.send(Opcode.READDIR, home, fuse.readIn.encode({ size: 4096 }));
  const name = bytesOf(`${STATUS_XATTR}\0`);
  const status = client.send(Opcode.GETXATTR, photo, fuse.xattrSize.encode({ size: 99 }), name);
  const [givenUp, listing] = [list(), list()];
  const short = client.send(Opcode.GETATTR, photo);
  expect([...client.replies.keys()]).toEqual([short]);

  for (const unique of [givenUp, short]) {
    client.send(Opcode.INTERRUPT, 0n, fuse.interruptIn.encode({ unique }));
  }
  expect(client.replyTo(givenUp)).toBe("EINTR");
  expect(String(client.replyTo(listing))).toContain("alice");
  expect(String(client.replyTo(status))).toBe("intact");
  expect([client.session.resume(), client.faults]).toEqual([false, []]);
});

test("a request that makes no sense gets an error, and nothing is written", async () => {
  const client = await clientOf(await sample("basic"));
  const [file, fifo] = ["docs/a.txt", "special/fifo"].map((path) => client.nodeAt(path));
  expect(client.lookup("docs/a.txt/b")).toBe("ENOTDIR");
  expect(client.lookup("docs/b.txt")).toBe("ENOENT");
  expect(client.lookup("x".repeat(256))).toBe("ENAMETOOLONG");
  expect(client.list(file)).toBe("ENOTDIR");
  expect(client.call(Opcode.READLINK, file)).toBe("EINVAL");
  expect([ROOT, fifo].map((node) => client.withFile(node))).toEqual(["EISDIR", "EINVAL"]);
  expect(client.call(Opcode.OPEN, file, fuse.openIn.encode({ flags: 2 }))).toBe("EROFS");
  expect(client.call(fuse.WritingOpcode.UNLINK, ROOT, bytesOf("docs\0"))).toBe("EROFS");
  expect(client.call(Opcode.READ, file, fuse.readIn.encode({ handle: 7, size: 1 }))).toBe("EBADF");
  expect(client.call(Opcode.READ, file, Buffer.alloc(3))).toBe("EINVAL");
  expect(client.call(999, ROOT)).toBe("ENOSYS");

  const random = new Random(2);
  const nodes = [ROOT, file, fifo, 0n, 2n, 2n ** 64n - 1n, client.nodeAt("home")];
  for (let round = 0; round < 3000; round++) {
    const body = Buffer.from(random.noise(64).subarray(0, random.between(0, 64)));
    if (random.oneIn(2)) body.fill(0, 0, random.between(0, body.length));
    const opcode = random.pick(Object.values(Opcode));
    const isAnswered = ![Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT].includes(opcode);
    expect(client.call(opcode, random.pick(nodes), body) !== undefined).toBe(isAnswered);
  }
  client.session.take(Buffer.alloc(7));
  expect(client.faults).toEqual([]);
  expect(client.contentOf(client.lookup("docs/a.txt")).bytes).toHaveLength(300);
});

test("a bug costs one request, or in a listing one name's attributes", async () => {
  const client = await clientOf(await sample("basic"));
  const { namespace } = client.source;
  const open = namespace.open.bind(namespace);
  const bug = new TypeError("a bug");
  const spy = vi.spyOn(namespace, "open").mockImplementation((directory, member) => {
    if (member.name === "photo.bin") throw bug;
    return open(directory, member);
  });
  expect(client.lookup("data/photo.bin")).toBe("EIO");
  const members = client.list(client.nodeAt("data")).slice(2);
  expect(namesOf(members.filter(({ nodeid }) => nodeid === 0n))).toEqual(["photo.bin"]);
  expect([members.length, client.faults]).toEqual([10, [bug, bug]]);
  spy.mockRestore();
  expect(client.contentOf(client.lookup("data/photo.bin")).bad).toEqual([]);
});

import { execFileSync, spawnSync } from "node:child_process";
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { sampleManifest } from "../images/archive.ts";
import { contentHash, escapeName } from "../images/manifest.ts";
import { open } from "../src/index.ts";
import { fileExtent } from "../src/ondisk/file-items.ts";
import { KeyType } from "../src/ondisk/key.ts";
import { devicesAt, sample } from "./support/sample.ts";
import { scratchFolder } from "./support/scratch.ts";

const project = fileURLToPath(new URL("..", import.meta.url));
const page = readFileSync(join(project, "docs/library.md"), "utf8");
const examples = Array.from(page.matchAll(/^```js\n([^]*?)^```/gm), (match) => match[1]);

/** A folder in which the built package is installed, and disk.img is the basic sample. */
async function userFolder() {
  const { folder, paths } = await sample("basic");
  symlinkSync(paths[0], join(folder, "disk.img"));
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(project, join(folder, "node_modules/btrfs-doctor"));
  return folder;
}

async function opened(devices, options?) {
  const filesystem = await open(devices, options);
  onTestFinished(() => filesystem.close());
  return filesystem;
}

async function collect(values) {
  const all = [];
  for await (const value of values) all.push(value);
  return all;
}

test("the examples of the manual print what their comments say", async () => {
  const cwd = await userFolder();
  expect(examples.length).toBe(4);
  for (const input of examples) {
    const options = { cwd, input, encoding: "utf8", stdio: "pipe" };
    const printed = execFileSync(process.execPath, ["--input-type=module"], options);
    expect(printed).toBe(input.match(/(?<=^\/\/ ).*\n/gm).join(""));
  }
});

test("the declarations stand by themselves, and catch a wrong call", async () => {
  const cwd = await userFolder();
  const calls = 'const size: number = (await (await open(["a"])).stat("/")).size;\nopen(5);';
  writeFileSync(join(cwd, "user.mts"), `import { open } from "btrfs-doctor";\n${calls}`);
  const compiler = join(project, "node_modules/typescript/bin/tsc");
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--skipDefaultLibCheck"];
  const { stdout } = spawnSync(process.execPath, [compiler, ...flags, "user.mts"], { cwd });
  expect(stdout.toString()).toMatch(/^user\.mts\(3,6\): error [^\n]*\n$/);
});

test.for(["basic", "log", "raid6"])("all files of %s read as on a mount", async (name) => {
  const filesystem = await opened((await sample(name)).paths);
  const found = {};
  for await (const { pathBytes, type } of filesystem.list("/", { recursive: true })) {
    const pieces = type === "file" && (await collect(filesystem.read(pathBytes)));
    found[escapeName(pathBytes.subarray(1))] = pieces
      ? contentHash(Buffer.concat(pieces))
      : undefined;
  }
  const entries = Object.entries(sampleManifest(name));
  expect(found).toStrictEqual(Object.fromEntries(entries.map(([path, { hash }]) => [path, hash])));
});

test("damage is thrown unless the caller listens for it, and check and restore name it", async () => {
  const image = await sample("basic");
  const [{ view, at }] = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA);
  image.writeLogical(fileExtent.diskBytenr.get(view, at) + 4096, Buffer.from("wrong"));
  const filesystem = await opened(image.paths);

  await expect(collect(filesystem.read("data/photo.bin"))).rejects.toMatchObject({ code: "EIO" });
  const heard = [];
  await collect(filesystem.read("data/photo.bin", { onDamage: (text) => heard.push(text) }));
  expect(heard).toEqual([expect.stringContaining("bytes 4096 to 8191")]);
  await collect(filesystem.read("docs/a.txt"));

  const { clean, findings } = await filesystem.check({ verifyData: true });
  expect([clean, findings.flatMap(({ paths }) => paths)]).toEqual([false, ["/data/photo.bin"]]);
  const restored = await filesystem.restore(scratchFolder(), { paths: ["data/photo.bin"] });
  expect(restored).toMatchObject({ clean: false, files: { damaged: 1, intact: 0 } });
});

test("a restore without its log is not clean, and says why", async () => {
  const image = await sample("log");
  image.zeroBlock(image.pristine.rootPointers.log.address);
  const notices = [];
  const filesystem = await opened(image.paths, { onNotice: (text) => notices.push(text) });
  expect((await filesystem.restore(scratchFolder())).clean).toBe(false);
  expect(notices).toContainEqual(expect.stringContaining("the log is left out"));
});

test("a restore can leave out files and the log, and bring back deleted files", async () => {
  const restoredFrom = async (name, options) => {
    const paths = [];
    const filesystem = await opened((await sample(name)).paths);
    await filesystem.restore(scratchFolder(), {
      ...options,
      onFile: ({ path }) => paths.push(path),
    });
    return paths;
  };
  const some = await restoredFrom("basic", { deleted: true, exclude: ["*.txt"] });
  expect(some).toEqual(expect.arrayContaining(["gone/deep/large.bin", "data/photo.bin"]));
  expect(some.filter((path) => path.endsWith(".txt"))).toEqual([]);

  const committed = await restoredFrom("log", { log: false });
  const onlyLogged = Object.keys(sampleManifest("log")).filter((path) => !committed.includes(path));
  expect(onlyLogged.length).toBeGreaterThan(0);
  expect(await restoredFrom("log", {})).toEqual(expect.arrayContaining(onlyLogged));
});

test("what ddrescue could not read is damage, also in a file without checksums", async () => {
  const image = await sample("basic");
  const [{ view, at }] = image.itemsOf("data/nodatacow.bin", KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(view, at);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const mapfiles = [join(image.folder, "disk.map")];
  const rest = statSync(image.paths[0]).size - offset - 512;
  writeFileSync(mapfiles[0], `0 +\n0 ${offset} +\n${offset} 512 -\n${offset + 512} ${rest} +\n`);
  const filesystem = await opened(image.paths, { mapfiles });
  await expect(collect(filesystem.read("data/nodatacow.bin"))).rejects.toMatchObject({
    code: "EIO",
  });
  await expect(open(devicesAt(image.paths), { mapfiles })).rejects.toThrow(
    "is for a device that is a path",
  );
});

test("a feature that is not known is told of", async () => {
  const image = await sample("basic");
  image.editSuperblock({
    incompatFlags: image.pristine.superblock.fields.incompatFlags | (1n << 40n),
  });
  const notices = [];
  await opened(image.paths, { onNotice: (text) => notices.push(text) });
  expect(notices).toContainEqual(expect.stringContaining("uses incompat bit 40"));
});

test("a device that throws costs nothing where there is a mirror", async () => {
  const [first, second] = devicesAt((await sample("raid1")).paths);
  let isFailing = false;
  const read = (target, offset) => {
    if (isFailing) throw new Error("gone");
    first.read(target, offset);
  };
  const filesystem = await opened([{ name: "flaky", size: first.size, read }, second.name]);
  isFailing = true;
  const content = Buffer.concat(await collect(filesystem.read("data/stripes.bin")));
  expect(contentHash(content)).toBe(sampleManifest("raid1")["data/stripes.bin"].hash);
});

test("reading one file takes few reads", async () => {
  const [device] = devicesAt((await sample("basic")).paths);
  let reads = 0;
  const read = (target, offset) => void (reads++, device.read(target, offset));
  const filesystem = await opened([{ name: "counted", size: device.size, read }]);
  await collect(filesystem.read("many/c/file-010.txt"));
  // The sample has about 90 tree blocks, and a few reads ask what else the device holds.
  expect(reads).toBeLessThan(30);
});

test("long work reports progress, and stops when it is aborted", async () => {
  const [device] = devicesAt((await sample("basic")).paths);
  const read = (target, offset) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    device.read(target, offset);
  };
  const filesystem = await opened([{ name: "slow", size: device.size, read }]);
  const stop = new AbortController();
  const onProgress = () => stop.abort(new Error("enough"));
  await expect(filesystem.check({ signal: stop.signal, onProgress })).rejects.toThrow("enough");
  const folder = scratchFolder();
  await expect(filesystem.restore(folder, { signal: stop.signal })).rejects.toThrow("enough");
  expect(readdirSync(folder)).toEqual([]);
  expect((await filesystem.stat("docs")).type).toBe("folder");
});

test("wrong use gets an error with a code or a sentence", async () => {
  await expect(open([])).rejects.toThrow("name the devices");
  await expect(open([{ name: "x", size: 1 << 20, read: async () => {} }])).rejects.toThrow("async");
  const filesystem = await opened((await sample("basic")).paths);
  await expect(collect(filesystem.read("docs"))).rejects.toMatchObject({ code: "EISDIR" });
  await expect(collect(filesystem.list("docs/a.txt"))).rejects.toMatchObject({ code: "ENOTDIR" });
  await expect(collect(filesystem.items(999))).rejects.toMatchObject({ code: "ENOENT" });
  filesystem.close();
  await expect(filesystem.stat("docs")).rejects.toMatchObject({ code: "EBADF" });
});

test("xattrs are those that a mount shows", async () => {
  const filesystem = await opened((await sample("basic")).paths[0]);
  const [acl, ...others] = await filesystem.xattrs("/meta/acl");
  expect([acl.name, acl.value[0], others]).toEqual(["system.posix_acl_access", 2, []]);
  expect(await filesystem.xattrs("/docs/a.txt")).toEqual([]);
});

test("a dry run makes no folder, and calls nothing intact", async () => {
  const { paths, folder } = await sample("basic");
  const heard = [];
  const options = { paths: ["/docs/a.txt"], dryRun: true, onFile: (file) => heard.push(file) };
  const { files } = await (await opened(paths)).restore(join(folder, "out"), options);
  expect(files).toMatchObject({ intact: 0, unverified: 1 });
  expect(heard[0]).toMatchObject({ path: "docs/a.txt", size: 300, status: "unverified" });
  expect(readdirSync(folder)).not.toContain("out");
});

test("tar gives an archive at the caller's pace, and tells of damage at its end", async () => {
  const image = await sample("basic");
  const filesystem = await opened(image.paths);
  const input = Buffer.concat(await collect(filesystem.tar({ paths: ["/data"] })));
  const photo = Buffer.concat(await collect(filesystem.read("/data/photo.bin")));
  expect(
    execFileSync("tar", ["-xO", "data/photo.bin"], { input, stdio: "pipe" }).equals(photo),
  ).toBe(true);

  let done = 0;
  const pieces = filesystem.tar({ onFile: () => done++ })[Symbol.asyncIterator]();
  await pieces.next();
  await pieces.return();
  expect(done).toBeLessThan(100);
  await expect(collect(filesystem.tar({ paths: ["/none"] }))).rejects.toMatchObject({
    code: "ENOENT",
  });

  const [item] = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA);
  image.writeLogical(fileExtent.diskBytenr.get(item.view, item.at), Buffer.from("spoilt"));
  const failure = { code: "EIO", message: expect.stringContaining("/data/photo.bin") };
  await expect(collect((await opened(image.paths)).tar())).rejects.toMatchObject(failure);
});

test("a repair is planned or refused, and nothing is written", async () => {
  const image = (await sample("raid1")).editInode("docs/a.txt", { nlink: 3 });
  const times = () => image.paths.map((path) => statSync(path).mtimeMs);
  const before = times();
  const filesystem = await opened(image.paths);
  const plan = await filesystem.planRepair();
  expect(plan).toMatchObject({ status: "planned", lost: [], dataVerified: false });
  expect(plan.fixed.flatMap(({ paths }) => paths)).toEqual(["/docs/a.txt"]);
  expect(await filesystem.planRepair()).toEqual(plan);
  const { status, refusal } = await (await opened(image.paths[0])).planRepair();
  expect([status, refusal.reason]).toEqual(["refused", expect.stringContaining("missing")]);
  expect(times()).toEqual(before);
});

test("every call tells of an option that it does not know, once", async () => {
  const { paths, folder } = await sample("raid1");
  const heard = [];
  const odd = { odd: true };
  const filesystem = await opened(paths, { ...odd, onNotice: (notice) => heard.push(notice) });
  for (const call of ["trees", "check", "planRepair", "tar"]) await filesystem[call](odd);
  for (const call of ["stat", "xattrs", "list", "read"]) await filesystem[call]("/", odd);
  filesystem.items(5, odd);
  await filesystem.restore(folder, { ...odd, dryRun: true });
  expect(heard.map((notice) => notice.split(' has no option "odd"')[0]).join(" ")).toBe(
    "open trees check planRepair tar stat xattrs list read items restore",
  );
});

test("file URLs are paths, and an argument of the wrong shape is never passed over", async () => {
  const { paths, folder } = await sample("raid1");
  const filesystem = await opened(paths.map((path) => pathToFileURL(path)));
  await filesystem.restore(pathToFileURL(join(folder, "out")), { paths: ["docs"] });
  expect(statSync(join(folder, "out/docs/a.txt")).size).toBe(300);
  await expect(open(paths[0], paths[1])).rejects.toThrow("several devices as one array");
  await expect(open(undefined)).rejects.toThrow("a device is a path");
  await expect(filesystem.restore({ dryRun: true })).rejects.toThrow("takes a folder");
  await expect(filesystem.restore(folder, { paths: "docs" })).rejects.toThrow("is an array");
  expect(() => filesystem.tar("docs")).toThrow("are an object");
  await expect(collect(filesystem.read("docs/a.txt", { end: null }))).rejects.toThrow(RangeError);
});

/** What the server says of damaged filesystems, held against the commands. */
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeTree } from "../../images/manifest.ts";
import { PageServer } from "../../src/browse/page-server.ts";
import { StatusBoard } from "../../src/browse/status-board.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { KEY, luksDisk } from "../devices/support/luks.ts";
import { launcher } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { addressOf, browse, damagedAlbum, DIARY, LAKE, ORDER, SUMMER } from "./support.ts";

const SEARCH = {
  path: "",
  text: "",
  troubled: false,
  readsAll: false,
  onlyDeleted: false,
  snapshots: false,
};

async function found({ run, ask }, search) {
  const job = await run("search", { ...SEARCH, ...search });
  return { ...job, paths: (await ask("found", { id: job.id })).rows.map(({ path }) => path) };
}

test("a file is intact only once it has been read, and a download's name tells of damage", async () => {
  const image = await damagedAlbum();
  const { mtimeMs } = statSync(image.paths[0]);
  const { ask, send, checked } = await browse(image);
  await checked();
  const statuses = async () =>
    Object.fromEntries(
      (await ask("list", { path: SUMMER })).rows.map((row) => [row.name, row.status]),
    );
  expect(await statuses()).toMatchObject({ "bay.png": "unread", "lake.png": "suspect" });

  const lake = await send(addressOf("download", LAKE));
  expect(lake.headers["content-disposition"]).toContain('filename="lake (damaged).png"');
  expect(lake.bytes.equals((await doctorInProcess(["cat", ...image.paths, LAKE])).bytes)).toBe(
    true,
  );
  const bay = await send(addressOf("download", `${SUMMER}/bay.png`));
  expect(bay.headers["content-disposition"]).toContain('filename="bay.png"');
  expect(await statuses()).toMatchObject({
    "bay.png": "intact",
    "lake.png": "damaged",
    "dawn.png": "unread",
  });
  expect((await ask("file", { path: LAKE })).notes).toEqual([
    { status: "damaged", message: "no copy matches its checksum", ranges: [[4096, 8192]] },
  ]);
  expect(statSync(image.paths[0]).mtimeMs).toBe(mtimeMs);
});

test("search, the filter, versions and deleted files", async () => {
  const image = await damagedAlbum();
  const server = await browse(image);
  const { ask, checked } = server;
  await checked();
  expect(await found(server, { text: "LAKE" })).toMatchObject({
    paths: [LAKE],
    snapshotsLeftOut: 2,
  });
  expect((await found(server, { text: "lake", snapshots: true })).paths).toHaveLength(3);
  expect((await found(server, { text: "lake", path: "snapshots/last-week" })).paths).toHaveLength(
    1,
  );
  expect((await found(server, { text: "cafe\u0301" })).found).toBe(1);
  expect((await found(server, { text: "summer" })).paths).toEqual([SUMMER]);
  const known = await found(server, { troubled: true });
  expect([known.paths, known.unread > 20]).toEqual([[LAKE], true]);
  expect(await found(server, { troubled: true, readsAll: true })).toMatchObject({
    paths: [LAKE],
    unread: 0,
  });

  expect(await ask("versions", { path: LAKE })).toMatchObject([
    {
      path: "snapshots/last-week/Photos/Summer/lake.png",
      status: "intact",
      isSame: false,
      repeats: 1,
    },
  ]);
  expect(await ask("versions", { path: "home/Letters/final.txt" })).toMatchObject([
    { name: "draft.txt", isSame: true },
  ]);
  expect(await ask("versions", { path: "docs/a.txt" })).toEqual([]);

  const gone = async (deleted) =>
    (await ask("list", { path: SUMMER, deleted })).rows.filter((row) => row.isDeleted);
  expect(await gone(false)).toEqual([]);
  expect(await gone(true)).toMatchObject([{ name: "thrown away.png", status: "unread" }]);
  const deleted = await found(server, { deleted: true, onlyDeleted: true });
  expect(deleted.paths).toEqual([`${SUMMER}/thrown away.png`]);
});

test.each(["raid0", "raid1"])(
  "a damaged spot lies on the right devices of %s, and names its file",
  async (name) => {
    const image = await sample(name);
    const { view, at } = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA)[0];
    const address = fileExtent.diskBytenr.get(view, at) + 17 * 4096;
    const copy = name === "raid1" ? 1 : 0;
    const { devid, offset } = image.pristine.chunks.find(address).locate(address, copy);
    const { ask, checked } = await browse(image.writeLogical(address, new Uint8Array(4096), copy));
    await checked();
    const [hit, ...others] = (await ask("devices")).filter(({ damaged }) => damaged.length > 0);
    const cell = Math.floor(offset / hit.cellSize);
    expect([hit.devid, hit.damaged, others]).toEqual([devid, [cell], []]);
    expect(hit.cells).toEqual(expect.arrayContaining(["data", "metadata", "free"]));
    const { files } = await ask("spot", { devid, cell });
    expect(files).toMatchObject([{ name: "/data/photo.bin" }]);
    expect(await ask("locate", files[0].address)).toBe("data/photo.bin");
    expect((await ask("diagnosis")).affectedCount).toBe(name === "raid0" ? 1 : 0);
  },
);

test("after a lost node the check scans, and finds what the command does", async () => {
  const image = await sample("basic");
  const { address } = image.blocksOf(TreeId.FS)[0];
  const { ask, checked } = await browse(image.zeroBlock(address));
  expect((await checked()).notices.join()).toMatch(/salvage: .*pieced together/);
  const told = JSON.parse(
    (await doctorInProcess(["check", "--check-data-csum", "--format", "json", ...image.paths]))
      .stdout,
  );
  const { findings, fileCount } = await ask("diagnosis");
  expect(findings.map(({ id }) => id)).toEqual(told.findings.map(({ id }) => id));
  expect([fileCount, findings[0].block]).toEqual([told.inodes, address]);
  expect((await ask("block", { address })).remarks[0]).toMatch(/is unreadable/);
  expect(await ask("file", { path: "docs/a.txt" })).toMatchObject({ size: 300 });
});

toolTest(["bash"])(
  "the shown command restores what the page does, whatever the names",
  async () => {
    const image = await damagedAlbum();
    const { ask, run } = await browse(image);
    const odd = (await ask("list", { path: "odd" })).rows.map(({ path }) => path);
    const order = { ...ORDER, paths: [...odd, "home/Photos"], excluded: [`${SUMMER}/bay.png`] };
    const restore = await run("restore", order);
    expect(restore).toMatchObject({
      state: "done",
      isClean: false,
      troubled: 1,
      worst: [{ path: LAKE }],
    });
    expect(readdirSync(join(image.folder, "out", SUMMER))).toHaveLength(10);
    expect(readFileSync(restore.report, "utf8")).toContain(`"path":"${LAKE}"`);
    expect((await ask("list", { path: "home/Photos/Winter" })).rows[0].status).toBe("intact");

    const command = await ask("restoreCommand", { ...order, folder: "by command" });
    const shell = `btrfs-doctor() { "${process.execPath}" "${launcher}" "$@"; }; ${command}; test $? = 1`;
    execFileSync("bash", ["-c", shell], { cwd: image.folder });
    for (const part of ["odd", "home"]) {
      const [ours, theirs] = ["out", "by command"].map((top) =>
        describeTree(join(image.folder, top, part)),
      );
      expect(ours).toEqual(theirs);
    }

    const failed = await run("restore", { ...ORDER, paths: [DIARY], folder: image.paths[0] });
    expect(failed).toMatchObject({
      state: "failed",
      failure: expect.not.stringMatching(/internal/),
    });
  },
);

test("a NAS maker's own format is not called damage", async () => {
  const image = await sample("basic");
  for (const item of image.itemsIn(TreeId.FS, KeyType.EXTENT_DATA).slice(0, 8)) {
    image.editItem(item, fileExtent, { otherEncoding: 1 << 8 });
  }
  const { compatRoFlags } = image.pristine.superblock.fields;
  image.editSuperblock({ compatRoFlags: compatRoFlags | (1n << 59n) });
  const { ask, checked } = await browse(image);
  await checked();
  const findings = [{ id: "vendor-format", severity: "note" }];
  expect(await ask("diagnosis")).toMatchObject({ isClean: true, findings });
  expect((await ask("devices"))[0].damaged).toEqual([]);
});

test("a superblock that states no use does not make a large filesystem pass for a small one", async () => {
  const image = (await sample("basic")).editSuperblock({ bytesUsed: 0n });
  const { filesystem } = await (await browse(image)).checked();
  expect(filesystem.usedBytes).toBeGreaterThan(image.pristine.superblock.fields.bytesUsed);
});

test("the command has the flags of the page, and takes many paths from its input", async () => {
  const { ask } = await browse(await sample("legacy"), ["--no-open", "--no-salvage"]);
  const paths = Array.from({ length: 1000 }, (_, number) => `file-${number}`);
  expect(await ask("restoreCommand", { ...ORDER, paths })).toMatch(
    /^printf '\/file-0\\000.*' \| btrfs-doctor restore --no-salvage --files-from=- /,
  );
});

test("a page that has watched the opening is told why it failed", async () => {
  const server = await PageServer.start(0);
  const events = await fetch(`${server.address}status`);
  new StatusBoard((status) => server.publish(status)).showFailure("there is no btrfs");
  const reader = events.body.getReader();
  const [{ value }] = await Promise.all([reader.read(), server.close()]);
  expect(Buffer.from(value).toString()).toContain('"failure":"there is no btrfs"');
});

test("a key that can be read only once serves the check, the files and a restore", async () => {
  const image = await sample("legacy");
  const locked = join(image.folder, "locked.img");
  luksDisk(image.paths[0], locked);
  const flags = ["--no-open", "--key-file", "-"];
  const { ask, run, checked } = await browse({ ...image, paths: [locked] }, flags, {}, KEY);
  await checked();
  expect((await ask("devices"))[0].layers).toEqual([locked, expect.stringMatching(/LUKS/)]);
  expect(await run("restore", { ...ORDER, paths: ["docs"] })).toMatchObject({ isClean: true });
});

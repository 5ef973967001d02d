import { ask, askJson } from "../../support/in-process.ts";
import { expect, test } from "vitest";
import { Task } from "../../../src/base/task.ts";
import { referencesOf } from "../../../src/inspect/extent-references.ts";
import { Inspection } from "../../../src/inspect/inspection.ts";
import { devStats } from "../../../src/ondisk/device-items.ts";
import { extentItem, inlineDataRef } from "../../../src/ondisk/extent-items.ts";
import { fileExtent } from "../../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { sample } from "../../support/sample.ts";

function extentOf(image, path) {
  const [{ view, at }] = image.itemsOf(path, KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(view, at);
  const extents = image.itemsIn(TreeId.EXTENT, KeyType.EXTENT_ITEM);
  return { address, item: extents.find(({ objectid }) => objectid === address) };
}

test.for(["basic", "raid0", "raid10", "raid5", "raid6"])(
  "in %s, each copy holds the file's bytes, and leads back to the file",
  async (name) => {
    const image = await sample(name);
    const { bytes } = await ask("cat", image.paths, "data/photo.bin");
    for (const offset of [5, 70_000, 140_000]) {
      const logical = extentOf(image, "data/photo.bin").address + offset;
      const { copies } = await askJson("inspect-internal map-logical", logical, image.paths);
      const { profile } = image.pristine.chunks.find(logical);
      expect(copies.length).toBe(profile.copies + profile.parity);
      for (const { role, devid, device, physical, state } of copies) {
        expect(state).toBe("verified");
        const command = `inspect-internal physical-resolve --devid ${devid}`;
        const [place] = (await askJson(command, physical, image.paths)).places;
        expect(place.role).toBe(role === "mirror" ? "copy" : "parity");
        expect(
          place.addresses.find((each) => each.logical === String(logical)).files,
        ).toMatchObject([{ offset: String(offset), paths: [{ path: "/data/photo.bin" }] }]);
        if (role !== "mirror") continue;
        expect(
          bytes
            .subarray(offset, offset + 16)
            .equals(image.readPhysical(device, Number(physical), 16)),
        ).toBe(true);
      }
    }
  },
);

test("map-logical tells the bad copy of a block from the good one", async () => {
  const image = await sample("raid1");
  const { address } = image.pristine.tree(TreeId.FS).rootPointer;
  image.zeroBlock(address, 1);
  const { stdout, status } = await ask("inspect-internal map-logical", address + 100, image.paths);
  expect(stdout).toMatch(/^mirror 1 .*: verifies\nmirror 2 .*: is all zeros\n$/);
  expect(status).toBe(1);
});

test("a leaf that cannot be read still has its trees named", async () => {
  const image = await sample("basic");
  const { address } = image.itemsOf("home/alice/file-020.txt", KeyType.INODE_ITEM)[0].leaf;
  image.zeroBlock(address);
  const { offset } = image.pristine.chunks.find(address).locate(address, 1);
  const { stdout } = await ask("inspect-internal physical-resolve", offset + 512, image.paths);
  expect(stdout.match(/(?<=leaf \d+ of subvolume )\d+/g)).toEqual(["256", "258", "259"]);
});

test("places that hold no chunk are named for what they are", async () => {
  const { paths } = await sample("basic");
  const places = {
    "64K": "a superblock",
    0: "reserved",
    "120M": "unallocated",
    "20M": "not in use",
  };
  for (const [offset, words] of Object.entries(places)) {
    expect((await ask("inspect-internal physical-resolve", offset, paths)).stdout).toContain(words);
  }
});

test.each([
  ["physical-resolve 1T", "past the end"],
  ["physical-resolve --devid 7 0", "there is no device 7"],
  ["logical-resolve 20M", "no file or tree uses"],
  ["logical-resolve 5", "no chunk holds"],
  ["map-logical 0xffffffffffffffff", "below 2^53"],
  ["extent-refs 20M", "no extent holds"],
  ["inode-resolve 99999", "has no inode 99999"],
  ["inode-resolve --subvol 7 256", "there is no subvolume 7"],
  ["inode-resolve x1", "takes a whole number"],
  ["subvolid-resolve 300", "there is no subvolume 300"],
  ["list-chunks --sort colour", "--sort takes"],
])("%s gets a sentence", async (words, sentence) => {
  const { status, stdout, stderr } = await ask(
    `inspect-internal ${words}`,
    (await sample("basic")).paths,
  );
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
  expect(stderr).toContain(sentence);
});

test.for(["basic", "legacy", "mixed"])("every reference in %s is borne out", async (name) => {
  const image = await sample(name);
  const inspection = new Inspection(image.pristine, new Task());
  const extents = image
    .itemsIn(TreeId.EXTENT)
    .filter(({ type }) => type === KeyType.EXTENT_ITEM || type === KeyType.METADATA_ITEM);
  for (const { objectid } of extents) {
    const { extent, references, unrecorded } = await referencesOf(inspection, objectid);
    expect(references.reduce((sum, { found }) => sum + found, 0)).toBe(Number(extent.refs));
    expect(references.every(({ holders }) => holders.length > 0)).toBe(true);
    expect(unrecorded).toEqual({ files: [], trees: [] });
  }
  expect([...inspection.damage]).toEqual([]);
});

test("a leaked reference is marked, and a holder without one is found", async () => {
  const image = await sample("basic");
  const { address, item } = extentOf(image, "data/photo.bin");
  const refs = () => ask("inspect-internal extent-refs --no-salvage", address, image.paths);
  image.editItem(item, extentItem, { refs: 2 });
  image.editItem(item, inlineDataRef, { ref: { count: 2 } }, extentItem.byteLength);
  expect(await refs()).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/count 2, found 1 {2}LEAKED\n.*\/data\/photo\.bin/),
  });
  image.editItem(item, inlineDataRef, { ref: { objectid: 9999 } }, extentItem.byteLength);
  expect((await refs()).stdout).toMatch(
    /found 0 {2}LEAKED\n +with no back reference:\n +\/data\/photo/,
  );
});

test("addresses resolve without an extent tree, and in an unreplayed log", async () => {
  const image = await sample("basic");
  const { address } = extentOf(image, "data/original.bin");
  const top = image.pristine.tree(TreeId.CSUM).rootPointer.address;
  image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address);
  const resolve = async (at, paths) =>
    (await ask("inspect-internal logical-resolve --no-salvage", at, paths)).stdout;
  expect(await resolve(address, image.paths)).toBe("/data/original.bin\n/data/reflink.bin\n");
  expect(await resolve(top, image.paths)).toBe(`leaf ${top} of the checksum tree\n`);

  const { paths } = await sample("log");
  const { entries } = await askJson("ls -R", paths, "work");
  for (const { path } of entries.filter(({ type }) => type === "file")) {
    for (const { logical, skip } of (await askJson("inspect-internal extents", paths, path))
      .extents) {
      if (logical) expect(await resolve(Number(logical) + Number(skip), paths)).toContain(path);
    }
  }
});

test.each([
  ["basic", [0], 0],
  ["raid1", [0, 1], 1],
  ["raid1", [1], 0],
  ["raid10", [0, 1, 2, 3], 1],
  ["raid10", [0, 1, 2], 0],
  ["raid5", [0, 2], 0],
  ["raid6", [0, 1, 2, 3], 2],
  ["raid6", [0, 1, 3], 1],
  ["raid0", [0], -1],
])("%s with the devices %j tolerates the loss of %i more", async (name, given, tolerates) => {
  const { paths } = await sample(name);
  const answer = await askJson(
    "filesystem usage --no-salvage",
    given.map((each) => paths[each]),
  );
  expect(Math.min(...answer.pools.map((pool) => pool.tolerates))).toBe(tolerates);
  const missing = answer.devices.filter(({ state }) => state === "missing");
  expect(missing.length).toBe(paths.length - given.length);
  expect(answer.damage.length > 0).toBe(missing.length > 0);
});

test("device stats shows each counter, and -c fails on any", async () => {
  const image = await sample("raid1");
  const [writeErrors, readErrors, flushErrors, corruptionErrors, generationErrors] = [
    1, 2, 3, 4, 5,
  ];
  const counters = { writeErrors, readErrors, flushErrors, corruptionErrors, generationErrors };
  image.editItem(image.itemsIn(TreeId.DEV, KeyType.PERSISTENT_ITEM)[1], devStats, counters);
  const { stdout, status } = await ask("device stats", image.paths[0]);
  expect(stdout.match(/(?<=^\[devid:2\]\.).*/gm)).toEqual([
    "write_io_errs    1",
    "read_io_errs     2",
    "flush_io_errs    3",
    "corruption_errs  4",
    "generation_errs  5",
  ]);
  expect([status, (await ask("device stats -c", image.paths)).status]).toEqual([0, 1]);
});

test("list-chunks agrees with the device tree, and the map with the list", async () => {
  const image = await sample("raid5");
  const { stripes } = await askJson("inspect-internal list-chunks", image.paths);
  expect(stripes.map(({ devid, physical }) => [Number(devid), Number(physical)])).toEqual(
    image.itemsIn(TreeId.DEV, KeyType.DEV_EXTENT).map(({ objectid, offset }) => [objectid, offset]),
  );
  const { stdout } = await ask("inspect-internal list-chunks --map", image.paths);
  const cells = stdout
    .match(/[DdMmSs.]{64}$/gm)
    .slice(0, 4)
    .join("");
  // Cells of 512 KiB: 84 MiB of data, 32 of metadata, 8 of system and 4 unallocated.
  const counts = [/d/gi, /m/gi, /s/gi, /\./g].map((kind) => cells.match(kind).length);
  expect(counts).toEqual([168, 64, 16, 8]);
});

import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { readSample, sampleManifest, unpackSample } from "../../images/archive.ts";
import { withScratchFolder } from "../../images/kernel.ts";

test("a sample unpacks to devices of full size, each with a superblock", () =>
  withScratchFolder((folder) => {
    const devices = readSample("raid1");
    const sizes = unpackSample("raid1", folder).map((path) => statSync(path).size);
    expect(sizes).toEqual(devices.map((device) => device.size));
    const superblocks = devices.map(({ runs }) => runs.find((run) => run.offset === 65536).bytes);
    const magics = superblocks.map((bytes) => Buffer.from(bytes).toString("latin1", 64, 72));
    expect(magics).toEqual(["_BHRfS_M", "_BHRfS_M"]);
  }));

test("deleted files have a manifest of their own", () => {
  expect(sampleManifest("basic", "deleted")["gone/deep/large.bin"].size).toBe(40_000);
  expect(sampleManifest("basic")).not.toHaveProperty("gone");
  expect(() => sampleManifest("raid1", "deleted")).toThrow("holds no deleted.json");
});

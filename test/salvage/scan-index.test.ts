import { readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { MIB } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { RECORD_SIZE } from "../../src/salvage/scan/block-index.ts";
import { Scans } from "../../src/salvage/scan/scans.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const VERSION_AT = 8;

/** `onRead` hears how many bytes the scan has read so far. */
async function scanOf(paths, file, onRead = () => {}) {
  let bytesRead;
  const devices = devicesAt(paths);
  for (const device of devices) {
    const read = device.read.bind(device);
    device.read = (target, offset) => {
      // A read of one sector only asks whether the device is still there.
      if (bytesRead !== undefined && target.length > 4096) onRead((bytesRead += target.length));
      return read(target, offset);
    };
  }
  const scans = await Scans.of(devices, file, new Task());
  bytesRead = 0;
  const index = await scans.wholeDevices();
  const records = Array.from({ length: index.count }, (_, at) =>
    Buffer.from(index.bytesOf(at)).toString("hex"),
  );
  return { records, bytesRead };
}

async function indexed(name) {
  const image = await sample(name);
  const file = join(scratchFolder(), "index");
  return { image, file, whole: await scanOf(image.paths, file) };
}

test("a scan skips holes, and its index takes under 100 bytes a block", async () => {
  const { image, file, whole } = await indexed("basic");
  expect(whole.bytesRead).toBeLessThan(statSync(image.paths[0]).size / 4);
  expect(RECORD_SIZE).toBeLessThan(100);
  expect(statSync(file).size / whole.records.length).toBeLessThan(100);
});

test("a finished index spares the scan, in whatever order the devices are given", async () => {
  const { image, file, whole } = await indexed("raid1");
  expect(await scanOf(image.paths.toReversed(), file)).toEqual({
    records: whole.records,
    bytesRead: 0,
  });
});

test("an interrupted scan goes on where it stopped", async () => {
  const { image, file, whole } = await indexed("basic");
  truncateSync(file);
  const stopHalfway = (bytesRead) => {
    if (bytesRead > whole.bytesRead / 2) throw new Error("stopped");
  };
  await expect(scanOf(image.paths, file, stopHalfway)).rejects.toThrow("stopped");
  const resumed = await scanOf(image.paths, file);
  expect(resumed.records).toEqual(whole.records);
  expect(resumed.bytesRead).toBeLessThan(whole.bytesRead / 2 + MIB);
});

test("it is saved as it goes, so even a killed scan with half a batch written is resumed", async () => {
  const { image, file, whole } = await indexed("basic");
  truncateSync(file);
  let now = 0;
  let atDeath;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  await scanOf(image.paths, file, (bytesRead) => {
    now += 6000;
    if (bytesRead > whole.bytesRead * 0.75) atDeath ??= readFileSync(file);
  });
  writeFileSync(file, atDeath.subarray(0, -7));
  const resumed = await scanOf(image.paths, file);
  expect(resumed.records).toEqual(whole.records);
  expect(resumed.bytesRead).toBeLessThan(whole.bytesRead / 2);
  expect((await scanOf(image.paths, file)).bytesRead).toBe(0);
});

test("it is refused for another device, and for one that has changed", async () => {
  const { image, file } = await indexed("legacy");
  const refusal = /was made from other devices, or they have changed since/;
  await expect(scanOf((await sample("mixed")).paths, file)).rejects.toThrow(refusal);
  image.writePhysical(image.paths[0], 5 * MIB + 1, Buffer.from("x"));
  await expect(scanOf(image.paths, file)).rejects.toThrow(refusal);
});

test("another version, or another kind of file, is refused and left as it is", async () => {
  const { image, file } = await indexed("legacy");
  const bytes = readFileSync(file);
  bytes.writeUInt32LE(2, VERSION_AT);
  writeFileSync(file, bytes);
  await expect(scanOf(image.paths, file)).rejects.toThrow("is a scan index of version 2, not 1");
  writeFileSync(file, "my notes");
  await expect(scanOf(image.paths, file)).rejects.toThrow("is not a scan index");
  expect(readFileSync(file, "utf8")).toBe("my notes");
});

/** Where reads are quick, each thread of a scrub reads its own data. */
import { once } from "node:events";
import { closeSync, openSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { expect, onTestFinished, test, vi } from "vitest";
import { MIB } from "../../src/base/numbers.ts";
import { workerScript } from "../../src/base/own-files.ts";
import { Task } from "../../src/base/task.ts";
import { windowOn } from "../../src/devices/container/window.ts";
import { OverlayDevice } from "../../src/devices/overlay-device.ts";
import { ReadPace } from "../../src/fsck/data/read-pace.ts";
import { scrubData } from "../../src/fsck/data/scrub.ts";
import { compareSums } from "../../src/fsck/data/sector-sums.ts";
import { loadChecksum } from "../../src/ondisk/checksum.ts";
import { Volume } from "../../src/volume/volume.ts";
import { disk } from "../devices/support/disks.ts";
import { mirrorOf } from "../devices/support/md.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { NOISE, photoAddress, SECTOR } from "./cases/targets.ts";

async function scrubbed(volume, isQuick) {
  const spy = vi.spyOn(ReadPace.prototype, "isQuick", "get").mockReturnValue(isQuick);
  const { badCopies, lost } = await scrubData(volume, 0, new Task());
  spy.mockRestore();
  return { badCopies: badCopies.map((bad) => [...bad]), lost: [...lost] };
}

test("one slow or failed read ends the sharing, until the disk has proven quick again", () => {
  const pace = new ReadPace();
  const after = (count, bytes, milliseconds) => {
    for (let read = 0; read < count; read++) pace.note(bytes, milliseconds);
    return pace.isQuick;
  };
  const quick = [2 * MIB, 1];
  expect([after(100, 2 * MIB, 8), after(4, ...quick), after(20, ...quick)]).toEqual([
    false,
    false,
    true,
  ]);
  expect([after(1, 2 * MIB, 8), after(20, ...quick), after(1, 0, 0)]).toEqual([false, true, false]);
});

test.for(["basic", "raid1", "raid10", "raid5"])(
  "a scrub of %s finds the same either way",
  async (name) => {
    const image = await sample(name);
    const address = photoAddress(image) + SECTOR;
    const volume = await image.writeLogical(address, NOISE, 0).open();
    const found = await scrubbed(volume, true);
    expect(found.badCopies[0]).toEqual([[address, address + SECTOR]]);
    expect(found).toEqual(await scrubbed(volume, false));
  },
);

test("a file that shrinks under the scrub costs what was cut off", async () => {
  const image = await sample("basic");
  const volume = await image.open();
  const before = await scrubbed(volume, true);
  const address = photoAddress(image);
  truncateSync(image.paths[0], volume.chunks.find(address).locate(address, 0).offset + SECTOR);
  const after = await scrubbed(volume, true);
  expect([before.lost, after.lost[0][0]]).toEqual([[], address + SECTOR]);
});

test("a partition is read at its offset, and planned writes are never bypassed", async () => {
  const image = await sample("basic");
  const address = photoAddress(image);
  const { size, parts } = mirrorOf(image, 0);
  const window = windowOn(devicesAt([disk(size, parts)])[0], parts[0].length, Infinity);
  const volume = await Volume.open([window]);
  expect(volume.space.placeOf(address, SECTOR, 0)).toBeDefined();
  expect((await scrubbed(volume, true)).lost).toEqual([]);

  const { offset } = volume.chunks.find(address).locate(address, 0);
  const planned = await Volume.open([new OverlayDevice(window, [{ offset, bytes: NOISE }])]);
  expect((await scrubbed(planned, true)).lost).toEqual([[address, address + SECTOR]]);
});

test("a worker reads through the descriptor of the main thread", async () => {
  const image = await sample("basic");
  const address = photoAddress(image);
  const sums = Buffer.concat(
    [0, SECTOR].map((at) =>
      Buffer.from(image.pristine.checksum.digest(image.readLogical(address + at, SECTOR))),
    ),
  );
  const { space } = await image.writeLogical(address + SECTOR, NOISE).open();
  const worker = new Worker(workerScript("scrub-worker"), { workerData: 0, execArgv: [] });
  onTestFinished(() => worker.terminate());
  await once(worker, "message");
  worker.postMessage({
    job: { sectorSize: SECTOR, data: space.placeOf(address, 2 * SECTOR, 0), sums },
  });
  expect((await once(worker, "message"))[0].result.wrong).toEqual([1]);
});

test("a job that reads its own data in slices numbers the sectors through all of them", async () => {
  const checksum = await loadChecksum(0);
  const sectors = Array.from({ length: 600 }, (_, n) => Buffer.alloc(SECTOR, `sector ${n} `));
  const sums = Buffer.concat(sectors.map((sector) => Buffer.from(checksum.digest(sector))));
  const wrong = [0, 255, 256, 599];
  for (const index of wrong) sectors[index][7] ^= 1;
  const path = join(scratchFolder(), "data");
  writeFileSync(path, Buffer.concat([Buffer.alloc(100), ...sectors]));
  const descriptor = openSync(path, "r");
  onTestFinished(() => closeSync(descriptor));
  const job = { sectorSize: SECTOR, data: { descriptor, position: 100 }, sums };
  expect(compareSums(checksum, job).wrong).toEqual(wrong);
});

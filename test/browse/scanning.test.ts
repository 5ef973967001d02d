/** The scan of the metadata, which must leave room for questions. */
import { expect, test } from "vitest";
import { Task } from "../../src/base/task.ts";
import { BackgroundTask } from "../../src/browse/session/background.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { devicesAt, inodeAt, sample } from "../support/sample.ts";

/** Opens a filesystem whose top-level subvolume needs a scan, with a pause at every step. */
async function needingScan(onPause) {
  const image = await sample("basic");
  image.zeroBlock(image.blocksOf(TreeId.FS)[0].address);
  const opened = { image, scans: 0 };
  class Restless extends BackgroundTask {
    get due() {
      return true;
    }
    async pause() {
      if (opened.volume) onPause(opened.volume);
    }
  }
  const background = new Restless(() => {}, new AbortController().signal);
  const choices = { onScan: () => opened.scans++ };
  const volume = await openVolume(devicesAt(image.paths), choices, background);
  return Object.assign(opened, { volume, background });
}

test("a check that needs the scan has it done with pauses", async () => {
  let pauses = 0;
  const { volume, background } = await needingScan(() => pauses++);
  const task = new Task();
  const check = () => diagnose(volume, {}, task);
  const { findings, inodeCount } = await background.restarting(volume.evidence, check, task);
  expect(pauses).toBeGreaterThan(10);
  const plain = await diagnose((await needingScan(() => {})).volume, {}, task);
  expect(findings.map(({ problem }) => problem)).toEqual(
    plain.findings.map(({ problem }) => problem),
  );
  expect(inodeCount).toBe(plain.inodeCount);
});

test("a read that needs the scan in one of its pauses takes it over", async () => {
  const found = [];
  const opened = await needingScan((volume) => found.push(inodeAt(volume, "docs/a.txt")));
  await opened.volume.evidence.scanAhead();
  expect([found, opened.scans]).toEqual([[opened.image.inodeOf("docs/a.txt")], 1]);
});

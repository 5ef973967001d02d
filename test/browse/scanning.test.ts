/** The scan of the metadata, which must leave room for questions. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeTree } from "../../images/manifest.ts";
import { BackgroundTask } from "../../src/browse/session/background.ts";
import { Session } from "../../src/browse/session/session.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { doctor } from "../support/cli.ts";
import { devicesAt, sample } from "../support/sample.ts";

const ORDER = { paths: [""], excluded: [], deleted: false, snapshots: false, overwrite: false };
const TOP = { path: "", deleted: false, start: 0, count: 100 };

/** A session on a filesystem with a tree that needs the scan. That has a pause at every step. */
async function needingScan(tree) {
  const image = await sample("basic");
  image.zeroBlock(image.blocksOf(tree)[0].address);
  const opened = { image, scans: 0, onPause() {} };
  class Restless extends BackgroundTask {
    get due() {
      return true;
    }
    block() {
      throw new Error("a scan without pauses");
    }
    async pause() {
      await opened.onPause();
    }
  }
  const ignore = () => {};
  const background = new Restless({ onProgress: ignore, onTurn: ignore });
  const choices = { onScan: () => opened.scans++ };
  const volume = await openVolume(devicesAt(image.paths), choices, background);
  const origin = { paths: image.paths, words: "" };
  const session = new Session(volume, { origin, background, onWarning: ignore, onChange: ignore });
  await session.answer("stop", { id: session.status.check.id });
  const restored = async () => {
    await expect.poll(() => session.status.restore.state, { timeout: 60_000 }).not.toMatch(/ing$/);
    return session.status.restore;
  };
  return Object.assign(opened, { session, restored });
}

test("questions are answered while a listing waits for the scan", async () => {
  const opened = await needingScan(TreeId.FS);
  const order = [];
  opened.onPause = async () => order.push((await opened.session.answer("devices", {})).length);
  const { rows } = await opened.session.answer("list", TOP);
  expect(rows.map(({ name }) => name)).toContain("docs");
  expect([order.length > 10, opened.scans]).toEqual([true, 1]);
});

test("a restore that waits for the scan can be stopped, and the next goes on with that scan", async () => {
  const opened = await needingScan(TreeId.FS);
  const { session, image, restored } = opened;
  const id = await session.answer("restore", { ...ORDER, folder: join(image.folder, "out") });
  let pauses = 0;
  opened.onPause = () => opened.scans > 0 && ++pauses === 3 && session.answer("stop", { id });
  expect([(await restored()).state, pauses]).toEqual(["stopped", 3]);
  await session.answer("restoreAgain", {});
  expect([(await restored()).state, opened.scans]).toEqual(["done", 1]);
});

test("a restore that needs the scan once it is writing ends as the command does", async () => {
  const opened = await needingScan(TreeId.CSUM);
  const { session, image, restored } = opened;
  let wasWriting;
  opened.onPause = () => opened.scans > 0 && (wasWriting ??= existsSync(join(image.folder, "out")));
  const [ours, theirs] = ["out", "by command"].map((name) => join(image.folder, name));
  await session.answer("restore", { ...ORDER, folder: ours });
  const { state, files } = await restored();
  const told = JSON.parse(doctor(["restore", "--format", "json", ...image.paths, theirs]).stdout);
  const counts = (all) => Object.entries(all).map(([status, { count }]) => [status, count]);
  expect([state, wasWriting, counts(files)]).toEqual(["done", true, counts(told.files)]);
  expect(describeTree(ours)).toEqual(describeTree(theirs));
});

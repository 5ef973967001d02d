import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { put } from "../../images/content.ts";
import { makeFilesystem, mounted } from "../../images/kernel.ts";
import { describeTree } from "../../images/manifest.ts";
import { MIB } from "../../src/base/numbers.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { kernelTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { addressOf, browse, ORDER, RECORDING, wipe } from "./support.ts";

test("a large download that meets damage breaks off, and the next is named for it", async () => {
  const image = wipe(await sample("album"), RECORDING, { extent: -2 });
  const { ask, send } = await browse(image);
  const before = await ask("file", { path: RECORDING });
  expect(before).toMatchObject({ read: [[0, 4096]], downloadName: "recording.wav" });
  await expect(send(addressOf("download", RECORDING))).rejects.toThrow(/aborted/);
  const { headers, bytes } = await send(addressOf("download", RECORDING));
  expect([headers["btrfs-doctor-status"], bytes.length]).toEqual(["damaged", before.size]);
  expect(headers["content-disposition"]).toContain("recording (damaged).wav");
});

kernelTest(
  "a restore leaves out no more than what is unticked, and keeps off its source",
  async () => {
    const folder = scratchFolder();
    const paths = makeFilesystem(folder, { mkfs: "-m single" });
    const names = ["caf\xe8", "caf\xe9", "other-\xe9"];
    mounted(paths, "", (top) => {
      for (const name of names) writeFileSync(Buffer.from(`${top}/${name}`, "latin1"), name);
    });
    const { run, address } = await browse({ folder, paths });
    const without = (...excluded) => run("restore", { ...ORDER, paths: [""], excluded });
    expect((await without(names[0])).failure).toContain(String.raw`leave out /caf\xe9 too`);
    expect((await without(names[0], names[1])).files.intact.count).toBe(1);

    // The mount lasts only as long as a synchronous call.
    const script = `
    const [address, folder] = process.argv.slice(1);
    const body = JSON.stringify({ ...${JSON.stringify(ORDER)}, paths: [""], deleted: false, folder });
    const headers = { "Content-Type": "application/json" };
    const id = await (await fetch(address + "ask/restore", { method: "POST", headers, body })).json();
    for await (const bytes of (await fetch(address + "status")).body) {
      const { restore } = JSON.parse(Buffer.from(bytes).toString().split("data: ").at(-1));
      if (restore.id !== id || restore.state === "running") continue;
      console.log(restore.failure);
      break;
    }`;
    mounted(paths, "ro", (top) => {
      const words = ["--input-type=module", "-e", script, address, join(top, "out")];
      expect(String(execFileSync(process.execPath, words))).toContain("lies on the source");
    });
  },
);

test("a restore can be stopped, and goes on", async () => {
  const image = await sample("basic");
  const { ask, until, run } = await browse(image);
  const id = await ask("restore", { ...ORDER, paths: [""], snapshots: true });
  await ask("stop", { id });
  // On a quick machine it may have come to its end.
  await until(({ restore }) => ["stopped", "done"].includes(restore?.state));
  expect(await run("restoreAgain", {}, "restore")).toMatchObject({ state: "done", troubled: 0 });
  await doctorInProcess(["restore", "-s", ...image.paths, join(image.folder, "whole")]);
  const [ours, theirs] = ["out", "whole"].map((top) =>
    describeTree(join(image.folder, top, "home")),
  );
  expect(ours).toEqual(theirs);
});

kernelTest(
  "a split mirror comes first, with each side's files and the command for it",
  async () => {
    const folder = scratchFolder();
    const geometry = { mkfs: "-d raid1 -m raid1", deviceCount: 2, deviceSize: 512 * MIB };
    const paths = makeFilesystem(folder, geometry);
    paths.forEach((path, side) =>
      mounted([path], "degraded", (top) => put(`${top}/side-${side}`, "")),
    );
    const { ask, checked } = await browse({ folder, paths });
    await checked();
    const [first] = (await ask("diagnosis")).findings;
    expect(first).toMatchObject({ id: "split-brain", isAccident: true });
    expect(first.sides.flatMap(({ files }) => files.map(({ name }) => name)).sort()).toEqual([
      "/side-0",
      "/side-1",
    ]);
    expect(first.commands.map(({ line }) => line.split(" ")[2]).sort()).toEqual(paths);
  },
);

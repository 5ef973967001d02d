/** A loop device over a file whose data fails the checksums of btrfs gives the kernel's own EIO. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { writeAt } from "../../images/content.ts";
import { makeFilesystem, mounted, run, withLoopDevices } from "../../images/kernel.ts";
import { KIB } from "../../src/base/numbers.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { doctor } from "../support/cli.ts";
import { regular } from "../support/damage.ts";
import { kernelTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const SECTOR = 4 * KIB;

kernelTest("a disk's bad sector is told of once, and costs only itself", async () => {
  const image = await sample("legacy");
  const { view, at } = regular(image);
  const address = fileExtent.diskBytenr.get(view, at) + 20 * SECTOR;
  const mark = Buffer.alloc(SECTOR, "the sector that fails");
  image.writeLogical(address, mark);
  const folder = scratchFolder();
  const [host] = makeFilesystem(folder, { mkfs: "--mixed", deviceSize: 32 * KIB * KIB });
  mounted([host], "", (top) => run("cp", "--sparse=always", image.paths[0], join(top, "disk")));
  writeAt(host, readFileSync(host).indexOf(mark), Buffer.from("worn"));

  const report = join(folder, "report");
  const { status, stderr } = mounted([host], "ro", (top) =>
    withLoopDevices([join(top, "disk")], ([loop]) =>
      doctor(["restore", "--report", report, loop, join(folder, "out")]),
    ),
  );
  expect(stderr.match(/^ {2}ddrescue --idirect \/dev\/loop/gm)).toHaveLength(1);
  const records = readFileSync(report, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(records.filter((each) => each.path)).toMatchObject([
    {
      path: "data/photo.bin",
      findings: [
        { cause: "unreadable", ranges: [{ start: `${20 * SECTOR}`, end: `${21 * SECTOR}` }] },
      ],
    },
  ]);
  expect(status).toBe(1);
});

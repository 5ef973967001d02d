/** Real filesystems in containers, through the command line. */
import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { readSample, unpackSample } from "../../images/archive.ts";
import { writeAt } from "../../images/content.ts";
import { visitNonZeroFileBlocks } from "../../images/sparse.ts";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { bytesIn, convert, disk, partition, tool } from "../devices/support/disks.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const makerTest = toolTest(["sfdisk", "qemu-img", "btrfs-image", "mkfs.btrfs"]);

makerTest("repair writes through a partition and only there, and refuses a qcow2", async () => {
  const image = await sample("legacy");
  const { size } = readSample("legacy")[0];
  image.editInode("docs/a.txt", { nlink: 3 });
  const path = partition(disk(size + 2 * MIB), "gpt", [`2048,${size / 512}`]);
  visitNonZeroFileBlocks(image.paths[0], (offset, bytes) => writeAt(path, MIB + offset, bytes));
  const surroundings = () => [0, MIB + size].map((at) => bytesIn(path, at, MIB).toString("hex"));
  const before = surroundings();
  const repair = (target) =>
    doctorInProcess(["check", "--repair", "--yes", "--undo-file", `${target}.undo`, target]);

  expect(await repair(convert(path, "qcow2"))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("is read through a qcow2 image"),
  });
  expect((await repair(path)).status).toBe(0);
  expect(await doctorInProcess(["check", path])).toMatchObject({
    status: 0,
    stderr: `Reading ${path}: GPT partition 1\n`,
  });
  expect(surroundings()).toEqual(before);
});

test("with a mapfile, a mirror steps in, and a file without checksums is reported", async () => {
  const image = await sample("basic");
  const physical = (address) => image.pristine.chunks.find(address).locate(address, 0).offset;
  const [extent] = image.itemsOf("data/nodatacow.bin", KeyType.EXTENT_DATA);
  const unread = [
    physical(fileExtent.diskBytenr.get(extent.view, extent.at)) + 4 * KIB,
    physical(image.blocksOf(TreeId.FS)[0].address),
  ].sort((a, b) => a - b);
  const edges = [
    0,
    ...unread.flatMap((start) => [start, start + 512]),
    readSample("basic")[0].size,
  ];
  const blocks = edges.slice(1).map((end, at) => `${edges[at]} ${end - edges[at]} ${"+-"[at % 2]}`);
  const [mapfile, report, out] = ["map", "report", "out"].map((name) => join(image.folder, name));
  writeFileSync(mapfile, ["0 + 1", ...blocks].join("\n"));

  const { status } = await doctorInProcess([
    "restore",
    "--mapfile",
    mapfile,
    "--report",
    report,
    ...image.paths,
    out,
  ]);
  const records = readFileSync(report, "utf8").trim().split("\n").map(JSON.parse);
  expect(status).toBe(1);
  expect(records.filter((record) => record.status === "damaged")).toMatchObject([
    { path: "data/nodatacow.bin" },
  ]);
});

makerTest.for([
  ["mixed", "-c0"],
  ["legacy", "-c9"],
])("a dump of %s (%s) is checked and listed, and not restored", async ([name, level]) => {
  const paths = unpackSample(name, scratchFolder());
  const dump = join(dirname(paths[0]), "dump");
  tool("btrfs-image", [level, paths[0], dump]);
  expect(await doctorInProcess(["check", dump])).toMatchObject({ status: 0 });
  expect((await doctorInProcess(["ls", dump, "docs"])).stdout).toContain("a.txt");
  expect(await doctorInProcess(["restore", dump, `${dump}.out`])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("holds no file data"),
  });
});

makerTest("a filesystem with emulated zones is checked, and not written", async () => {
  const path = disk(3 * GIB);
  tool("mkfs.btrfs", ["--quiet", "-O", "zoned", "-d", "single", "-m", "single", path]);
  expect((await doctorInProcess(["check", path])).status).toBe(0);
  expect((await doctorInProcess(["check", "--init-csum-tree", "--yes", path])).stderr).toMatch(
    /zoned/i,
  );
});

import { expect, test } from "vitest";
import { Incompat, SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";

const dump = (image, ...flags) =>
  doctorInProcess(["inspect-internal", "dump-super", ...flags, ...image.paths]);
const offsetsIn = ({ stdout }) =>
  [...stdout.matchAll(/^superblock: bytenr=(\d+)/gm)].map((match) => Number(match[1]));
const [FIRST, SECOND] = SUPERBLOCK_OFFSETS;

test("flags choose the copies", async () => {
  const image = await sample("raid1");
  expect(offsetsIn(await dump(image, "--all"))).toEqual([FIRST, SECOND, FIRST, SECOND]);
  expect(offsetsIn(await dump(image, "-s", "1"))).toEqual([SECOND, SECOND]);
  expect(offsetsIn(await dump(image, "--bytenr", String(SECOND)))).toEqual([SECOND, SECOND]);
  const repeated = await dump(image, "--bytenr", "4096", "--bytenr", String(FIRST));
  expect(offsetsIn(repeated)).toEqual([FIRST, FIRST]);
  expect(await dump(image, "-s", "2")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("too few"),
  });
});

test("a wrong checksum shows", async () => {
  const image = await sample("basic");
  image.writePhysical(image.paths[0], FIRST + 4000, Buffer.of(1));
  const { status, stdout } = await dump(image);
  expect(stdout).toMatch(/^csum\t+0x[\da-f]{8} \[DON'T MATCH\]$/m);
  expect(status).toBe(1);
});

test("with no magic in any copy, only -F prints", async () => {
  const image = (await sample("basic")).editSuperblock({ magic: Buffer.from("gone") });
  expect(await dump(image)).toMatchObject({ status: 2, stdout: "" });
  const { status, stdout } = await dump(image, "-F");
  expect(stdout).toContain("magic\t\t\tgone.... [DON'T MATCH]");
  expect(status).toBe(1);
});

test("wild fields print", async () => {
  const image = (await sample("basic")).editSuperblock({
    csumType: 99,
    sysChunkArraySize: 2 ** 31,
    incompatFlags: Incompat.NO_HOLES | (1n << 60n),
    label: Buffer.from("\x1b[31m é\\"),
  });
  const { stdout } = await dump(image, "--full");
  expect(stdout).toContain("99 (INVALID)");
  expect(stdout).toContain("( NO_HOLES |\n\t\t\t  unknown flag: 0x1000000000000000 )");
  expect(stdout).toContain("label\t\t\t.[31m ..\\\n");
  expect(stdout).toMatch(/!! the rest of the array is malformed\nbackup_roots/);
});

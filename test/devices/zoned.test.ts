import { expect, test } from "vitest";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import { Incompat } from "../../src/ondisk/superblock.ts";
import { readSuperblockCopies } from "../../src/volume/members.ts";
import { disk, find, superblock } from "./support/disks.ts";

const entry = (generation, fields) =>
  superblock({ generation, incompatFlags: Incompat.ZONED, ...fields });
const zone = (first, count) =>
  Buffer.concat(Array.from({ length: count }, (_, index) => entry(first + index)));

async function copiesOf(size, parts) {
  const { device } = await find(disk(size, parts));
  expect(device.placement).toEqual({ layer: "a zoned device" });
  const copies = await readSuperblockCopies(device);
  expect(copies.map(({ fault }) => fault).filter(Boolean)).toEqual([]);
  return copies.map((copy) => copy.superblock);
}

test.for([
  ["one entry", { 0: zone(5, 1) }, 5],
  ["an old entry where a superblock usually lies", { 0: zone(1, 200) }, 200],
  ["a full first zone", { 0: zone(1, 1024), [4 * MIB]: zone(1025, 3) }, 1027],
  ["a first zone that was reset", { [256 * MIB]: zone(70, 30) }, 99],
  ["a ring that went round", { 0: zone(2049, 2), [4 * MIB]: zone(1025, 1024) }, 2050],
  [
    "damaged entries",
    {
      0: zone(1, 90)
        .fill(7, 0, 100)
        .fill(0, 250 * KIB, 300 * KIB),
    },
    90,
  ],
  ["a torn last entry", { 0: zone(1, 9).fill(7, 35 * KIB) }, 8],
  ["another filesystem's entry", { 0: zone(1, 3), [8 * MIB]: entry(50, { id: 2 }) }, 3],
])("the newest superblock is found with %s", async ([, parts, generation]) => {
  expect((await copiesOf(GIB, parts)).map((copy) => copy.generation)).toEqual([generation]);
});

test("of one generation, the entry that an fsync added counts", async () => {
  const logged = entry(3, { logRoot: 30 * MIB });
  for (const parts of [
    { 0: zone(1, 3), [12 * KIB]: logged },
    { 0: logged, [4 * MIB]: zone(1, 3) },
  ]) {
    expect((await copiesOf(GIB, parts))[0].fields.logRoot).toBe(BigInt(30 * MIB));
  }
});

test("the second ring is the second copy", async () => {
  const copies = await copiesOf(513 * GIB, {
    0: zone(1, 2),
    [512 * GIB]: entry(2, { bytenr: 64 * MIB }),
  });
  expect(copies.map(({ fields }) => Number(fields.bytenr))).toEqual([64 * KIB, 64 * MIB]);
});

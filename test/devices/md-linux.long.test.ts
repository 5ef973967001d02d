/** Arrays that Linux wrote, in the layouts and states that nothing else here can judge. */
import { expect, test } from "vitest";
import { unpackStack } from "../../images/stacks/archive.ts";
import { KIB } from "../../src/base/numbers.ts";
import { scratchFolder } from "../support/scratch.ts";
import { accidentsOn, expectContent, find, refusal } from "./support/disks.ts";

const SECTOR = 4 * KIB;

function stack(name) {
  const { disks, content } = unpackStack(name, scratchFolder());
  return { disks: disks.toSorted(), data: content("data") };
}

/** By how many ways, at the least, each sector comes out right. */
function fewestWays(device, data) {
  const sector = Buffer.alloc(SECTOR);
  const ways = [...Array(device.alternatives + 1).keys()];
  const counts = Array.from({ length: data.length / SECTOR }, (_, index) => {
    const expected = data.subarray(index * SECTOR, (index + 1) * SECTOR);
    return ways.filter(
      (way) => !device.read(sector, index * SECTOR, way) && sector.equals(expected),
    );
  });
  return Math.min(...counts.map(({ length }) => length));
}

test.for([
  ...["ddf-zero-restart", "ddf-N-restart", "ddf-N-continue", "parity-first", "parity-last"],
  ...["left-asymmetric-6", "right-asymmetric-6", "left-symmetric-6", "right-symmetric-6"],
  "parity-first-6",
])("RAID6 %s reads by every rebuild, and without any two members", async (layout) => {
  const { disks, data } = stack(`md-raid6-${layout}`);
  const { device } = await find(disks);
  expect([device.size, fewestWays(device, data)]).toEqual([data.length, 5]);
  for (const step of [1, 2]) {
    for (const lost of disks.keys()) {
      const given = disks.filter((_, role) => role !== lost && role !== (lost + step) % 5);
      expect(fewestWays((await find(given)).device, data)).toBe(1);
    }
  }
});

test.for([
  ["2-201", 2],
  ["5-201", 2],
  ["4-301", 3],
  ["5-202", 4],
  ["3-10201", 2],
  ["5-10301", 3],
  ["4-10202", 4],
  ["5-20201", 2],
  ["7-20301", 3],
  ["5-40201", 2],
  ["7-40301", 3],
  ["5-50201", 2],
])("RAID10 of the members and layout %s has each of its %i copies", async ([shape, copies]) => {
  const { disks, data } = stack(`md-raid10-${shape}`);
  const { device } = await find(disks);
  expect([device.size, fewestWays(device, data)]).toEqual([data.length, copies]);
  expectContent((await find(disks.slice(1))).device, data);
});

test("far copies that keep to their sets survive a loss in each set", async () => {
  const [sets, plain] = [stack("md-raid10-5-40201"), stack("md-raid10-5-201")];
  expectContent((await find(sets.disks.toSpliced(1, 2))).device, sets.data);
  expect(await refusal(plain.disks.toSpliced(1, 2))).toContain("cannot be read from 3 of 5");
});

test.for([
  "growing",
  "growing-in-place",
  "shrinking",
  "rechunking",
  "releveling",
  "raid10-growing",
])("an array that stopped while %s reads, also without a member", async (name) => {
  const { disks, data } = stack(`md-${name}`);
  for (const given of [disks, disks.slice(1)]) {
    const { device } = await find(given);
    expect(device.size).toBe(data.length);
    expectContent(device, data);
    expect(accidentsOn(device)).toEqual(["array-reshaping"]);
  }

  const { device } = await find(disks);
  const { position } = device.accidents[0].problem.facts;
  const sectors = Array.from({ length: data.length / SECTOR }, (_, index) => index * SECTOR);
  const inFlight = sectors.filter((at) => device.memberAt(at).doubt === "uncertain");
  expect(position > 0 && position < data.length).toBe(true);
  expect(inFlight[0] === position || inFlight.at(-1) + SECTOR === position).toBe(true);
  expect(inFlight.length * SECTOR).toBeLessThanOrEqual(64 * KIB);
});

test.for(["0.90", "1.2"])(
  "a mirror of format %s that lost a member is no split",
  async (format) => {
    const { disks, data } = stack(`md-dropped-${format}`);
    const { device } = await find(disks.toReversed());
    expectContent(device, data);
    expect(accidentsOn(device)).toEqual(["array-member-stale"]);
  },
);

test.for(["0.90", "1.2"])("the halves of a split mirror of format %s never mix", async (format) => {
  const { disks, data } = stack(`md-split-${format}`);
  const { device } = await find(disks);
  expectContent(device, data);
  expect(device.alternatives).toBe(0);
  expect(device.accidents[0]).toMatchObject({
    problem: { id: "array-split" },
    claim: { name: "member-0" },
    readings: [{ without: [disks[0]] }, { without: [disks[1]] }],
  });
});

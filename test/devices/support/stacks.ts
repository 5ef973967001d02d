/** The disks on which Linux wrote LVM and bcache. */
import { truncateSync } from "node:fs";
import { expect } from "vitest";
import { writeAt } from "../../../images/content.ts";
import { visitNonZeroFileBlocks } from "../../../images/sparse.ts";
import { unpackStack } from "../../../images/stacks/archive.ts";
import { KIB, MIB } from "../../../src/base/numbers.ts";
import { scratchFolder } from "../../support/scratch.ts";
import { accidentsOn, bytesIn, expectContent, find } from "./disks.ts";
import { metadataOf, replaceMetadata } from "./lvm.ts";

export const EXTENT = 256 * KIB;

export function stack(name) {
  return unpackStack(name, scratchFolder());
}

export function openVolume(disks, name) {
  return find(disks, { partitions: [`vg/${name}`] });
}

/** Gives the device, which must have these problems and no others. */
export async function expectVolume(disks, name, content, problems = []) {
  const { device } = await openVolume(disks, name);
  expectContent(device, content);
  expect(accidentsOn(device)).toEqual(problems);
  return device;
}

/** Where a volume of one linear segment starts on its disk. */
export function startOf(disk, volume) {
  const place = new RegExp(`\\n${volume} \\{[^]*?"pv\\d", (\\d+)`).exec(metadataOf(disk));
  return MIB + Number(place[1]) * EXTENT;
}

export function flip(path, offset) {
  writeAt(path, offset, Buffer.of(bytesIn(path, offset, 1)[0] ^ 1));
}

/** The offsets of the blocks of a disk that `matches` takes. */
export function blocksWhere(path, matches) {
  const offsets = [];
  visitNonZeroFileBlocks(path, (offset, block) => {
    if (matches(Buffer.from(block))) offsets.push(offset);
  });
  return offsets;
}

/** Copies a sparse image to wherever `placesOf` says, as `[path, offset]`, that each block goes. */
export function spread(image, placesOf) {
  visitNonZeroFileBlocks(image, (offset, block) => {
    for (const [path, place] of placesOf(offset)) writeAt(path, place, block);
  });
}

/** Three disks of a group with room for a real btrfs, and the volumes that `segments` describes. */
export function groupOf(segments) {
  const { disks } = stack("lvm-mirror");
  const volumes = Object.entries(segments).map(([name, segment]) => {
    const status = name.includes("_") ? '"READ"' : '"READ", "VISIBLE"';
    return `${name} {\nstatus = [${status}]\nsegment1 {\nstart_extent = 0\n${segment}\n}\n}`;
  });
  const text = metadataOf(disks[0])
    .replaceAll(/pe_count = \d+/g, "pe_count = 1024")
    .replace(/logical_volumes \{[^]*/, `logical_volumes {\n${volumes.join("\n")}\n}\n}\n`);
  for (const disk of disks) {
    truncateSync(disk, MIB);
    truncateSync(disk, MIB + 1024 * EXTENT);
    replaceMetadata(disk, text);
  }
  return disks;
}

export function linear(disk, first, count) {
  return `extent_count = ${count} type = "striped" stripe_count = 1 stripes = ["pv${disk}", ${first}]`;
}

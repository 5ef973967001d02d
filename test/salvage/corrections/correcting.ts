import { createHash } from "node:crypto";
import { expect } from "vitest";
import { viewOf } from "../../../src/base/bytes.ts";
import { Task } from "../../../src/base/task.ts";
import { diagnose } from "../../../src/fsck/diagnose.ts";
import { compareKeys } from "../../../src/ondisk/key.ts";
import { formatKey } from "../../../src/print-tree/key-text.ts";
import { openVolume } from "../../../src/salvage/open-volume.ts";
import { childPointer } from "../../../src/volume/block-pointer.ts";
import { devicesAt } from "../../support/sample.ts";

export function openMended(devices) {
  return openVolume(devices, {}, new Task());
}

/** What `check` finds: each finding's id and facts, and how many consequences it has, if any. */
export async function findingsOf(volume) {
  const { findings } = await diagnose(volume, {}, new Task());
  return findings.map(({ problem: { id, facts }, consequenceCount }) => ({
    id,
    ...facts,
    ...(consequenceCount > 0 && { consequenceCount }),
  }));
}

/** A line for each item of a tree and for each gap, and the reasons for doubt. */
export function contentOf(volume, id) {
  const lines = [];
  const doubts = new Set();
  const cursor = volume.tree(id)?.items();
  while (cursor?.next()) {
    const { item, doubt } = cursor;
    lines.push(`${formatKey(item.key())} ${createHash("md5").update(item.data()).digest("hex")}`);
    if (doubt) doubts.add(doubt.reason);
  }
  const gaps = cursor?.gaps.map(({ first }) => `a gap from ${formatKey(first)}`) ?? ["no tree"];
  return { lines: [...lines, ...gaps], doubts: [...doubts] };
}

/** Flips one bit of a field of the structure at `at` in a block, under a valid checksum. */
export function flip(image, block, field, at, bit) {
  return image.editBlock(block.address, (bytes) => {
    bytes[at + field.start + (bit >> 3)] ^= 1 << (bit & 7);
  });
}

export function set(image, block, field, at, value) {
  return image.editBlock(block.address, (bytes) => field.write(viewOf(bytes), at, value));
}

/** The pointer by which a tree reaches a block. */
export function pointerTo(volume, tree, block) {
  let pointer = volume.tree(tree).rootPointer;
  while (pointer.address !== block.address) {
    const node = volume.blocks.read(pointer).block;
    const slots = [...Array(node.count).keys()];
    const slot = slots.findLast((each) => compareKeys(node.key(each), block.key(0)) <= 0);
    pointer = childPointer(pointer, node, slot);
  }
  return pointer;
}

/** Expects a tree to read as it did before the damage, without doubt, and gives the findings. */
export async function mendsOf(image, tree) {
  const volume = await openMended(devicesAt(image.paths));
  const findings = await findingsOf(volume);
  expect(contentOf(volume, tree)).toEqual(contentOf(image.pristine, tree));
  return findings;
}

/** Exchanges two runs of bytes in a block. */
export function swap(image, block, a, b, length) {
  return image.editBlock(block.address, (bytes) => {
    const kept = bytes.slice(a, a + length);
    bytes.copyWithin(a, b, b + length).set(kept, b);
  });
}

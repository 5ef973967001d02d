/** What looks like evidence to salvage, and is none. */
import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { Task } from "../../src/base/task.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { Prober } from "../../src/salvage/chunks/prober.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { regular } from "../support/damage.ts";
import { devicesAt, sample } from "../support/sample.ts";

const SECTOR = 4096;

function dataAddressIn(image) {
  const { view, at } = regular(image);
  return fileExtent.diskBytenr.get(view, at);
}

test("a chosen root of the last generation is a guess unless it was committed", async () => {
  const image = await sample("basic");
  const { rootPointers, chunks, superblock, checksum } = image.pristine;
  const elsewhere = chunks.find(rootPointers.root.address).end - superblock.nodeSize;
  const virtual = image.readLogical(rootPointers.root.address, superblock.nodeSize);
  blockHeader.write(viewOf(virtual), 0, { bytenr: elsewhere });
  checksum.seal(virtual);
  image.writeLogical(elsewhere, virtual);
  const doubtAt = async (treeRoot) =>
    (await openVolume(devicesAt(image.paths), { treeRoot }, new Task())).doubt;

  expect(await doubtAt(rootPointers.root.address)).toBeUndefined();
  expect(await doubtAt(elsewhere)).toMatchObject({ kind: "guess" });
});

test("a sector that fills free space is not noted each time that it is seen", async () => {
  const image = await sample("basic");
  const address = dataAddressIn(image);
  const filling = Buffer.alloc(500 * SECTOR, image.readLogical(address, SECTOR));
  image.writeLogical(image.pristine.chunks.find(address).end - filling.length, filling);
  const prober = new Prober(image.pristine, new Task());
  const sightings = await prober.sweep(devicesAt(image.paths), (each) => each === address);
  expect(sightings).toHaveLength(64);
});

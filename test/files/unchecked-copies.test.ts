/** Which copy is believed for data that has no checksum. */
import { expect, test } from "vitest";
import { DataChecksums } from "../../src/files/data-checksums.ts";
import { DataReader, Sector } from "../../src/files/data-reader.ts";
import { questionedChecksums } from "../../src/files/values/misplaced-checksums.ts";
import { STRIPE_LENGTH } from "../../src/ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../src/ondisk/key.ts";
import { EditedTree, emptyTree } from "../../src/volume/edited-tree.ts";
import { sample } from "../support/sample.ts";

const NOISE = new Uint8Array(4096).fill(0x5a);

/** A sector in a row's first stripe, such that the next one and those beside both have checksums. */
function busySector(image) {
  const { pristine } = image;
  const sums = new DataChecksums(pristine, pristine.checksumTrees());
  for (const { offset, size } of image.itemsIn(TreeId.CSUM, KeyType.EXTENT_CSUM)) {
    for (let index = 0; index < size / pristine.checksum.size; index++) {
      const address = offset + index * NOISE.length;
      const isFirst = pristine.chunks.find(address).columnOf(address + NOISE.length) === 0;
      if (
        isFirst &&
        address % STRIPE_LENGTH === 0 &&
        sums.cover(address, STRIPE_LENGTH + 2 * NOISE.length)
      ) {
        return address;
      }
    }
  }
  throw new Error("the sample has no such sector");
}

async function readUnchecked(image, address) {
  const { bytes, states } = new DataReader(await image.open()).read(address, 1, undefined);
  return [new Uint8Array(bytes.subarray(0, NOISE.length)), states[0]];
}

test.each(["raid1", "raid5"])(
  "on %s, a device that fails checksums gives way to the others",
  async (name) => {
    const image = await sample(name);
    const address = busySector(image);
    const right = image.readLogical(address, NOISE.length);
    for (const at of [address, address + NOISE.length]) image.writeLogical(at, NOISE, 0);
    expect(await readUnchecked(image, address)).toEqual([right, Sector.UNCHECKED_DISPUTED]);
  },
);

test("a rebuild from a neighbour that fails its checksum is not believed", async () => {
  const image = await sample("raid5");
  const address = busySector(image);
  const right = image.readLogical(address, NOISE.length);
  for (const at of [address + STRIPE_LENGTH, address + NOISE.length]) {
    image.writeLogical(at, NOISE, 0);
  }
  expect(await readUnchecked(image, address)).toEqual([right, Sector.UNCHECKED_DISPUTED]);
});

test("a checksum item is not moved to where only a rebuild from lost parity has its data", async () => {
  const image = await sample("raid5");
  const address = busySector(image);
  const { chunks, checksum } = image.pristine;
  const chunk = chunks.find(address);
  const beside = image.readLogical(address + STRIPE_LENGTH, NOISE.length);
  for (let column = 2; column < chunk.stripes.length; column++) {
    const { devid, offset } = chunk.locateColumn(address, column);
    image.writePhysical(image.pathOf(devid), offset, new Uint8Array(NOISE.length));
  }
  image.writeLogical(address + NOISE.length, NOISE, 0);
  const tree = new EditedTree(emptyTree(TreeId.CSUM));
  const at = key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, address);
  tree.put(at, checksum.digest(beside), { doubt: undefined, suspect: true });
  const [{ start }] = questionedChecksums(await image.open(), tree);
  expect(start).not.toBe(address);
});

/** Data without checksums, of which one copy is wrong. */
import { expect, test } from "vitest";
import { TreeId } from "../../src/ondisk/key.ts";
import { checksumsBetween } from "../../src/salvage/trees/old-checksums.ts";
import { disk } from "../devices/support/disks.ts";
import { mirrorOf } from "../devices/support/md.ts";
import { photoAddress } from "../fsck/cases/targets.ts";
import { ask } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";

const SECTOR = 4096;
const PHOTO = "data/photo.bin";

/** Spoils one copy of the sector that lacks its checksum, and of the next, which has one. */
function spoil(image, copy) {
  image.writeLogical(photoAddress(image) + SECTOR, Buffer.alloc(2 * SECTOR, "wrong"), copy);
}

async function expectRightAndTold(paths, content) {
  const { bytes, stderr, status } = await ask("cat", paths, PHOTO);
  expect(bytes.equals(content)).toBe(true);
  expect(stderr).toContain("its copies differ");
  expect(status).toBe(1);
}

/** The second sector of the photo loses its checksum. */
async function withoutChecksums(name) {
  const image = await sample(name);
  const { bytes } = await ask("cat", image.paths, PHOTO);
  const address = photoAddress(image) + SECTOR;
  const item = image.itemsIn(TreeId.CSUM).findLast(({ offset }) => offset <= address);
  image.replaceItem(item, (old) => [
    checksumsBetween(image.pristine, old, item.offset, address),
    checksumsBetween(image.pristine, old, address + SECTOR, Infinity),
  ]);
  return { image, content: bytes };
}

test.each([
  ["raid1", 0],
  ["raid1", 1],
  ["raid10", 0],
  ["raid5", 0],
  ["raid6", 0],
])("in %s, copy %i is not believed if its device fails checksums", async (name, copy) => {
  const { image, content } = await withoutChecksums(name);
  spoil(image, copy);
  await expectRightAndTold(image.paths, content);
});

test.each([0, 1])(
  "member %i of an md mirror is not believed if it fails checksums",
  async (bad) => {
    const paths = [];
    let right;
    for (const role of [0, 1]) {
      const { image, content } = await withoutChecksums("basic");
      if (role === bad) spoil(image, 0);
      const { size, parts } = mirrorOf(image, role);
      paths.push(disk(size, parts));
      right = content;
    }
    await expectRightAndTold(paths, right);
  },
);

test("copies that agree are not said to differ", async () => {
  const { image } = await withoutChecksums("raid1");
  expect((await ask("cat", image.paths, PHOTO)).stderr).toMatch(
    /^(?!.*differ).*checksums are lost/,
  );
});

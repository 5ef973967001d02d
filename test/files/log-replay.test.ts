import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { describeTree } from "../../images/manifest.ts";
import { describeLogFault } from "../../src/files/log/log-fault.ts";
import { pointsAtDisk } from "../../src/ondisk/file-extents.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { readRange } from "../../src/volume/tree.ts";
import { restored } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";

test("without the log, the files are those of the last commit", async () => {
  const { paths } = await restored((await sample("log")).pristine, { log: false });
  expect(paths).toEqual(expect.arrayContaining(["work/old-name", "work/unlinked"]));
  expect(paths).not.toContain("work/new.bin");
});

test("a log that cannot be read is left out for its own subvolume only", async () => {
  const image = await sample("log");
  const [topLevel] = image.pristine.logRoots();
  const { out, source } = await restored(await image.zeroBlock(topLevel.pointer.address).open());
  expect(source.logFaults.map(describeLogFault)).toEqual([
    `subvolume 5, stage read, leaf ${topLevel.pointer.address}: every copy is all zeros`,
  ]);
  const tree = describeTree(out);
  expect(tree["work/new.bin"]).toBeUndefined();
  expect(tree["home/work/new.bin"].hash).toBe(sampleManifest("log")["home/work/new.bin"].hash);
});

test("a flaw that Linux passes over does not cost the log", async () => {
  const image = await sample("log");
  const log = image.pristine.treeAt(image.pristine.logRoots()[0].pointer);
  const extent = readRange(log).readable.find(pointsAtDisk);
  const volume = await image.editItem(extent, fileExtent, { otherEncoding: 1 }).open();
  expect((await restored(volume)).paths).toContain("work/new-name");
});

test("a logged item without its inode is named by stage, leaf, slot and key", async () => {
  const image = await sample("log");
  const log = image.pristine.treeAt(image.pristine.logRoots()[0].pointer);
  const isNew = (item) => !image.itemsIn(5).some(({ objectid }) => objectid === item.objectid);
  const inode = readRange(log).readable.find(
    (item) => item.type === KeyType.INODE_ITEM && item.slot > 0 && isNew(item),
  );
  const { source, paths } = await restored(await image.removeItem(inode).open());
  expect(source.logFaults.map(describeLogFault)).toEqual([
    expect.stringMatching(
      new RegExp(
        `^subvolume 5, stage \\w+, leaf \\d+, slot \\d+, key \\(${inode.objectid} INODE_REF`,
      ),
    ),
  ]);
  expect(paths).toContain("work/old-name");
});

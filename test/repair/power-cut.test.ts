import { TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { lose, testCutsAroundSuperblocks } from "./power-cut.sweep.ts";

const loseSuperblocks = (image) => {
  for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
    image.writePhysical(image.paths[0], offset, new Uint8Array(4096));
  }
  return image;
};

testCutsAroundSuperblocks([
  ["no superblock is left", "legacy", (image) => loseSuperblocks(lose(TreeId.EXTENT)(image))],
]);

/** The images on which the manual's examples run, by page and heading. */
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { disk } from "../devices/support/disks.ts";
import { KEY, luks2, luksDisk } from "../devices/support/luks.ts";
import { mirrorOf } from "../devices/support/md.ts";
import {
  ext4Start,
  formatOver,
  lay,
  overwrite,
  partitioned,
  splitMirror,
  writeTwice,
} from "../support/accidents.ts";
import { regular } from "../support/damage.ts";
import { sample } from "../support/sample.ts";
import { abandonedTarget, clearSeedFlag, fillMetadata } from "../support/upkeep.ts";

export const PHOTO = "data/photo.bin";

function photoAt(image) {
  const { view, at } = regular(image);
  return fileExtent.diskBytenr.get(view, at);
}

/** A disk with an MBR and one partition, which holds a member of an md mirror. */
function nasDrive(image, role) {
  const { size, parts } = mirrorOf(image, role);
  const table = Buffer.alloc(512);
  table[450] = 0xfd;
  table.writeUInt32LE(MIB / 512, 454);
  table.writeUInt32LE(size / 512, 458);
  table.writeUInt16LE(0xaa55, 510);
  const shifted = Object.entries(parts).map(([at, bytes]) => [MIB + Number(at), bytes]);
  disk(MIB + size, { 0: table, ...Object.fromEntries(shifted) }, `nas${role + 1}.img`);
}

const wipeSector = (image) => image.writeLogical(photoAt(image), new Uint8Array(4096));
const flipBit = (image) => image.editInode("docs/a.txt", { nlink: 1 | (1 << 12) });
const MIRROR = { sample: "raid1", names: ["a.img", "b.img"] };
const DEGRADED = { sample: "raid5", names: ["a.img", "b.img"] };
const OVERWRITTEN = { damage: (image) => overwrite(image.paths[0], 22) };

/**
 * A scene is a `sample` (album) under `names` (disk.img), with its `damage`. `exits` has each
 * command's exit code (0). `says` is somewhere in the output, beyond what the page shows. Where the
 * photo is restored, it must be whole, unless `spoilsPhoto`. `before` is run first.
 */
export const SCENES = {
  "README.md": { "btrfs-doctor": { ...OVERWRITTEN, exits: [1] } },
  "docs/recovery.md": {
    "The three steps": {
      damage: (image) => image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address),
      exits: [1, 0, 0],
    },
    "parent transid verify failed": {
      // The write of a block was lost, so its place holds an older block of another tree.
      damage(image) {
        const { address } = image.pristine.tree(TreeId.EXTENT).rootPointer;
        image.editBlock(address, (bytes, view) => {
          bytes.set(image.blocksOf(TreeId.DEV)[0].bytes);
          blockHeader.write(view, 0, { bytenr: address, generation: 3 });
        });
      },
      sample: "legacy",
      exits: [1, 0],
      says: /generation[^\n]* 3\b/,
    },
    "corrupt leaf": { damage: flipBit, exits: [1], says: /Test this machine's memory/ },
    "csum failed": { damage: wipeSector, exits: [1, 1], spoilsPhoto: true },
    "A broken log": {
      sample: "log",
      damage: (image) => image.zeroBlock(image.pristine.rootPointers.log.address),
      exits: [1, 0],
      says: /the log is left out[^]*Done/,
    },
    "A lost superblock": {
      sample: "legacy",
      damage: (image) => image.writePhysical(image.paths[0], 0, new Uint8Array(128 * KIB)),
      says: /Done/,
    },
    "A dead disk in an array": { ...DEGRADED, exits: [1, 0] },
    "Full metadata": { ...MIRROR, damage: fillMetadata, exits: [1] },
    "Deleted files": { says: /brought back after deletion/ },
    "Another format on the disk": {
      sample: "basic",
      damage: (image) => image.writePhysical(image.paths[0], 0, ext4Start()),
      exits: [1, 1, 0],
      says: /There is now an ext2[^]*lost to an accident[^]*Done/,
    },
    "Formatted again as btrfs": {
      sample: "basic",
      damage: async (image) => formatOver(image.paths[0], (await sample("log")).paths[0]),
      exits: [0, 0, 1],
      says: /formatted-over[^]*restore --fsid c542746c/,
      spoilsPhoto: true,
    },
    "An overwritten start": { ...OVERWRITTEN, exits: [1, 1], spoilsPhoto: true },
    "A wrong partition table": {
      sample: "basic",
      damage: (image) =>
        image.paths.unshift(lay(image.paths[0], partitioned(image, 140, [1, 9]), 11)),
      exits: [1, 0],
      says: /sector 22528/,
    },
    "A move that stopped": {
      sample: "basic",
      damage(image) {
        const whole = lay(image.paths[0], partitioned(image, 140, [1, 136]), 9);
        image.paths.unshift(lay(image.paths[0], whole, 1, 0, 40));
      },
      exits: [1],
      says: /stopped halfway/,
    },
    "Mounted twice": { sample: "basic", damage: writeTwice, exits: [1] },
    "A split mirror": { ...MIRROR, damage: splitMirror, exits: [1], says: /Done/ },
    "A replaced disk": {
      sample: "legacy",
      damage: (image) => image.paths.push(abandonedTarget(image)),
      names: ["old.img", "new.img"],
      exits: [1, 0],
      says: /new.img is the abandoned target[^]*wipefs/,
    },
    "A changed seed": {
      sample: "sprout",
      damage: clearSeedFlag,
      names: ["seed.img", "sprout.img"],
      says: /lost its seed flag[^]*Done/,
    },
  },
  "docs/installing.md": { "Finding the disks": {} },
  "docs/failing-disks.md": {
    "Copying the disk": {
      sample: "legacy",
      damage(image) {
        const address = photoAt(image);
        const { offset } = image.pristine.chunks.find(address).locate(address, 0);
        const [end, { size }] = [offset + 4096, statSync(image.paths[0])];
        wipeSector(image);
        writeFileSync("disk.map", `0 +\n0 ${offset} +\n${offset} 4096 -\n${end} ${size - end} +\n`);
      },
      exits: [1],
      spoilsPhoto: true,
    },
    "Read errors": {},
  },
  "docs/checking.md": {
    Checking: { sample: "basic", damage: flipBit, exits: [1] },
    "Explaining a message": {},
  },
  "docs/restoring.md": {
    Restoring: { damage: wipeSector, exits: [1], spoilsPhoto: true },
    "Choosing files": {},
    Archives: { sample: "legacy" },
  },
  "docs/sending.md": { Sending: {} },
  "docs/repairing.md": {
    "Repairing a filesystem": { ...OVERWRITTEN, exits: [1, 0], says: /Done/ },
    Undoing: { damage: flipBit, before: "check --repair --yes --undo-file repair.undo disk.img" },
    "Degraded arrays": DEGRADED,
    "The rescue commands": { sample: "log" },
  },
  "docs/containers.md": {
    "A drive from a NAS": {
      sample: "legacy",
      damage: (image) => [0, 1].forEach((role) => nasDrive(image, role)),
    },
    "An encrypted disk": {
      sample: "legacy",
      damage(image) {
        luksDisk(image.paths[0], "laptop.img");
        writeFileSync("key", KEY);
        writeFileSync("header.bin", luks2(Buffer.alloc(0)));
      },
      says: /laptop.img: LUKS/,
    },
    "Virtual disks and compressed images": {
      sample: "mixed",
      damage: ({ paths }) =>
        writeFileSync("disk.img.gz", gzipSync(readFileSync(paths[0]), { level: 1 })),
      says: /No damage found/,
    },
  },
  "docs/inspecting.md": {
    Files: {},
    "Devices and space": MIRROR,
    Addresses: {},
    Extents: { sample: "basic" },
    "dump-tree": {},
    "A dump for the developers": {},
  },
};

export const SLOW_PAGES = ["docs/recovery.md", "docs/containers.md"];

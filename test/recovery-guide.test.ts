/** Runs the commands of docs/recovery.md, each section's on a sample with that section's trouble. */
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { contentHash } from "../images/manifest.ts";
import { KIB, MIB } from "../src/base/numbers.ts";
import { fileExtent } from "../src/ondisk/file-items.ts";
import { TreeId } from "../src/ondisk/key.ts";
import { blockHeader } from "../src/ondisk/tree-block.ts";
import { disk } from "./devices/support/disks.ts";
import { KEY, luks2, luksDisk } from "./devices/support/luks.ts";
import { mirrorOf } from "./devices/support/md.ts";
import {
  ext4Start,
  formatOver,
  lay,
  overwrite,
  partitioned,
  splitMirror,
  writeTwice,
} from "./support/accidents.ts";
import { regular } from "./support/damage.ts";
import { ask } from "./support/in-process.ts";
import { sample } from "./support/sample.ts";
import { abandonedTarget, clearSeedFlag, fillMetadata } from "./support/upkeep.ts";

vi.mock("../src/commands/repair/consent.ts", () => ({ hasConsent: async () => true }));

const guide = readFileSync(new URL("../docs/recovery.md", import.meta.url), "utf8");
const PHOTO = "data/photo.bin";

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

/** `says` is somewhere in the output. `photo` is false where the photo cannot come back whole. */
const TROUBLES = {
  "A failing disk": {
    damage(image) {
      const address = photoAt(image);
      const { offset } = image.pristine.chunks.find(address).locate(address, 0);
      const [end, { size }] = [offset + 4096, statSync(image.paths[0])];
      image.writeLogical(address, new Uint8Array(4096));
      writeFileSync("disk.map", `0 +\n0 ${offset} +\n${offset} 4096 -\n${end} ${size - end} +\n`);
    },
    says: /damaged +data\/photo.bin: .*read/,
    photo: false,
  },
  "open_ctree failed": {
    damage: (image) => image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address),
    says: /No damage found[^]*as they were before the repair/,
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
    says: /generation[^\n]* 3\b[^]*Done/,
  },
  "corrupt leaf": {
    damage: (image) => image.editInode("docs/a.txt", { nlink: 1 | (1 << 12) }),
    says: /Test this machine's memory[^]*Done/,
  },
  "A broken log": {
    sample: "log",
    damage: (image) => image.zeroBlock(image.pristine.rootPointers.log.address),
    says: /the log is left out[^]*No damage found/,
  },
  "A lost superblock": {
    damage: (image) => image.writePhysical(image.paths[0], 0, new Uint8Array(128 * KIB)),
    says: /Done[^]*No damage found/,
  },
  "csum failed": {
    damage: (image) => image.writeLogical(photoAt(image), new Uint8Array(4096)),
    says: /damaged +data\/photo.bin: .*bytes 0-4095/,
    photo: false,
  },
  "A dead disk in an array": { sample: "raid5", names: ["a.img", "b.img"], says: /missing/ },
  "A drive from a NAS": {
    damage: (image) => [0, 1].forEach((role) => nasDrive(image, role)),
    says: /partition 1.*md/,
  },
  "An encrypted disk": {
    damage(image) {
      luksDisk(image.paths[0], "laptop.img");
      writeFileSync("key", KEY);
      writeFileSync("header.bin", luks2(Buffer.alloc(0)));
    },
    says: /laptop.img: LUKS/,
  },
  "A replaced disk": {
    damage: (image) => image.paths.push(abandonedTarget(image)),
    names: ["old.img", "new.img"],
    says: /new.img is the abandoned target[^]*wipefs/,
  },
  "A changed seed": {
    sample: "sprout",
    damage: clearSeedFlag,
    names: ["seed.img", "sprout.img"],
    says: /lost its seed flag[^]*Done/,
  },
  "Full metadata": {
    sample: "raid1",
    names: ["a.img", "b.img"],
    damage: fillMetadata,
    says: /Metadata space is full/,
  },
  "A split mirror": {
    sample: "raid1",
    names: ["a.img", "b.img"],
    damage: splitMirror,
    says: /split-brain[^]*Done/,
  },
  "Another format on the disk": {
    sample: "basic",
    damage: (image) => image.writePhysical(image.paths[0], 0, ext4Start()),
    says: /There is now an ext2[^]*lost to an accident[^]*Done/,
  },
  "Formatted again as btrfs": {
    sample: "basic",
    damage: async (image) => formatOver(image.paths[0], (await sample("log")).paths[0]),
    says: /formatted-over[^]*restore --fsid c542746c/,
    photo: false,
  },
  "An overwritten start": {
    damage: (image) => overwrite(image.paths[0], 22),
    says: /start is overwritten with zeros/,
    photo: false,
  },
  "A wrong partition table": {
    sample: "basic",
    damage: (image) =>
      image.paths.unshift(lay(image.paths[0], partitioned(image, 140, [1, 9]), 11)),
    says: /sector 22528/,
  },
  "A move that stopped": {
    sample: "basic",
    damage(image) {
      const whole = lay(image.paths[0], partitioned(image, 140, [1, 136]), 9);
      image.paths.unshift(lay(image.paths[0], whole, 1, 0, 40));
    },
    says: /stopped halfway/,
  },
  "Mounted twice": { sample: "basic", damage: writeTwice, says: /Two systems[^]*Done/ },
  "Deleted files": { sample: "basic", says: /brought back after deletion/, photo: false },
  "Sending snapshots on": { sample: "basic", says: /Sent monday[^]*Sent home/, restores: false },
};

const sections = guide
  .split(/^## /m)
  .map((text) => ({
    title: text.slice(0, text.indexOf("\n")),
    lines: [...text.matchAll(/^```sh\n([^]*?)\n```/gm)].flatMap(([, block]) => block.split("\n")),
  }))
  .filter(({ lines }) => lines.length > 0);

test("every section that gives commands has its sample", () => {
  expect(sections.map(({ title }) => title)).toEqual(Object.keys(TROUBLES));
});

test.each(sections)("the commands for $title do what the guide says", async ({ title, lines }) => {
  const { sample: name = "legacy", names = ["disk.img"], damage, says, photo } = TROUBLES[title];
  const image = await sample(name);
  const original = (await ask("cat", image.paths, PHOTO)).bytes;
  const home = process.cwd();
  process.chdir(image.folder);
  onTestFinished(() => process.chdir(home));
  await damage?.(image);
  names.forEach((each, index) => renameSync(image.paths[index], join(image.folder, each)));

  let output = "";
  for (const line of lines) {
    const [, command, code = "0"] = /^btrfs-doctor (.*?)(?: +# exit (\d))?$/.exec(line);
    const { status, stdout, stderr } = await ask(command);
    output += stderr + stdout;
    expect(status, `${line}\n${stderr}${stdout}`).toBe(Number(code));
  }
  expect(output).toMatch(says);
  if (TROUBLES[title].restores === false) return;
  if (photo === false) expect(existsSync("recovered")).toBe(true);
  else expect(contentHash(readFileSync(join("recovered", PHOTO)))).toBe(contentHash(original));
});

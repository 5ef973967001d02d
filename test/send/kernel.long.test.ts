/** `btrfs receive` judges the streams of seeded random snapshots. SEND_SEEDS sets which. */
import { execFileSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  closeSync,
  linkSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { Random, writeAt } from "../../images/content.ts";
import { btrfs, makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { fallocate, fallocateMode, reflink, setXattr } from "../../images/system-calls.ts";
import { GIB, MIB } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { FileType } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { openSource } from "../../src/restore/source.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { canSend } from "../../src/send/xattrs.ts";
import { readRange } from "../../src/volume/tree.ts";
import { bytesIn, fileOf } from "../devices/support/disks.ts";
import { doctor } from "../support/cli.ts";
import { ask } from "../support/in-process.ts";
import { kernelTest } from "../support/oracles.ts";
import { devicesAt, sampleAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { seedsFrom } from "../support/seeds.ts";
import { operations, Workspace } from "../support/workload-operations.ts";
import { step } from "../support/workload.ts";
import { describeNamespace, Receiver } from "./receiver.ts";

const LEAVES_LOST = 10;
const SNAPSHOTS = 4;
const FORMS = [[], ["--proto", "2"], ["--compressed-data"]];
const CAPABILITY = Buffer.from("0100000200200000000000000000000000000000", "hex");
/** Owner, user 1000, group, mask and others. */
const ACL = Buffer.from(
  "0200000001000700ffffffff02000500e803000004000500ffffffff10000500ffffffff20000000ffffffff",
  "hex",
);

function swap(space, a, b) {
  const aside = space.newPath(space.top);
  if ([a, b].includes(space.top) || a === b || a.startsWith(`${b}/`)) return;
  if (b.startsWith(`${a}/`) && !statSync(b).isDirectory()) return;
  renameSync(b, aside);
  if (b.startsWith(`${a}/`)) {
    // The inner one takes the place of the outer, which goes inside it.
    renameSync(a, space.newPath(aside));
    renameSync(aside, a);
  } else {
    renameSync(a, b);
    renameSync(aside, a);
  }
}

const excluded = [
  "snapshot",
  "createSubvolume",
  "deleteSubvolume",
  "switchCompression",
  "balance",
  "createNoCow",
];
const choices = [
  ...Object.entries(operations).flatMap(([name, each]) => (excluded.includes(name) ? [] : each)),
  ...[
    (space) => mkdirSync(space.newPath()),
    (space) => swap(space, space.folder(), space.folder()),
    (space) => swap(space, space.folder(), space.file()),
    (space) => swap(space, space.file(), space.file()),
  ].map((apply) => ({ weight: 6, apply })),
  ...[
    (space) => setXattr(space.file(), "security.capability", CAPABILITY),
    (space) => setXattr(space.folder(), "system.posix_acl_default", ACL),
    (space) => run("mknod", space.newPath(), "c", "300", "70000"),
    (space) => run("mkfifo", space.newPath()),
  ].map((apply) => ({ weight: 1, apply })),
];

/** A file cannot have both. */
const storageChoices = [
  operations.createNoCow,
  { weight: 2, apply: (space) => setXattr(space.folder(), "btrfs.compression", "zstd") },
];

/** The kernel leaves out the entries of other subvolumes, which have no time. */
function expectSameTree(expected, folder) {
  const own = Object.entries(expected).filter(([, { mtime }]) => mtime !== undefined);
  expect(manifestDifferences(Object.fromEntries(own), describeTree(folder))).toEqual([]);
}

function filesystem(flags = "-m single") {
  return makeFilesystem(scratchFolder(), { mkfs: flags, deviceSize: GIB });
}

function receive(top, words) {
  const { status, bytes, stderr } = doctor(["send", ...words]);
  expect(status, stderr).toBe(0);
  btrfs("receive", "-f", fileOf(bytes), top);
  return bytes;
}

kernelTest.for(seedsFrom("SEND_SEEDS", "1-2"))(
  "a chain of snapshots arrives whole, seed %i",
  (seed) => {
    const random = new Random(seed);
    const [image] = filesystem(
      `-n ${random.pick([4096, 16384])} -O ${random.pick(["", "^"])}no-holes`,
    );
    const [trees, times] = [[], []];
    const kernelStream = join(scratchFolder(), "stream");
    let names = 0;
    for (let round = 0; round < SNAPSHOTS; round++) {
      // A new mount gives the highest inode numbers out again.
      mounted([image], `compress=${random.pick(["no", "zlib", "lzo", "zstd"])}`, (top) => {
        if (round === 0) btrfs("subvolume", "create", `${top}/live`);
        const space = new Workspace(`${top}/live`, random, names);
        try {
          for (let count = round === 0 ? 150 : random.between(5, 90); count > 0; count--) {
            step(space, [...choices, storageChoices[seed % 2]]);
          }
          const last = space.newPath();
          if (random.oneIn(2)) mkdirSync(last);
          else writeFileSync(last, space.content());
          if (round > 0 && random.oneIn(5)) btrfs("balance", "start", "--full-balance", top);
          btrfs("subvolume", "snapshot", "-r", space.top, `${top}/s${round}`);
          rmSync(last, { recursive: true });
        } finally {
          space.descriptors.forEach((descriptor) => closeSync(descriptor));
        }
        names = space.nameCount;
        trees.push(describeTree(`${top}/s${round}`));
        times.push(statSync(`${top}/s${round}`, { bigint: true }).mtimeNs);
        if (round === 0) btrfs("send", "-f", kernelStream, `${top}/s0`);
      });
    }

    mounted(filesystem(), "", (top) => {
      const check = (folder, round, parent) => {
        const words = parent === undefined ? [] : ["-p", `s${parent}`];
        receive(folder, [...FORMS[(seed + round) % FORMS.length], ...words, image, `s${round}`]);
        expectSameTree(trees[round], `${folder}/s${round}`);
        expect(statSync(`${folder}/s${round}`, { bigint: true }).mtimeNs).toBe(times[round]);
      };
      btrfs("receive", "-f", kernelStream, top);
      // The kernel's stream lets all files inherit an ACL or a compression that the root has now.
      if (manifestDifferences(trees[0], describeTree(`${top}/s0`)).length > 0) {
        btrfs("subvolume", "delete", `${top}/s0`);
        check(top, 0);
      }
      for (let round = 1; round < SNAPSHOTS; round++) check(top, round, round - 1);
      mkdirSync(`${top}/again`);
      check(`${top}/again`, SNAPSHOTS - 1);
      check(`${top}/again`, 0, SNAPSHOTS - 1);
    });
  },
);

kernelTest.for(seedsFrom("SEND_SEEDS", "3"))(
  "the stream applies, whichever changed leaf is lost, seed %i",
  async (seed) => {
    const random = new Random(seed);
    const [image] = filesystem("-m single -n 4096");
    mounted([image], "", (top) => {
      btrfs("subvolume", "create", `${top}/live`);
      const space = new Workspace(`${top}/live`, random);
      space.content = () => random.noise(random.between(1, 9000));
      for (const name of ["a", "b"]) {
        for (let count = 0; count < 60; count++) step(space, choices);
        // New directories within each other, of which one leaf holds all that there is.
        const deep = join(space.newPath(), ...Array(30).fill("d"));
        mkdirSync(deep, { recursive: true });
        space.createFile(deep);
        btrfs("subvolume", "snapshot", "-r", space.top, `${top}/${name}`);
      }
      space.descriptors.forEach((descriptor) => closeSync(descriptor));
    });
    const open = async (subvolume) => {
      const volume = await openVolume(devicesAt([image]), { salvage: false }, new Task());
      return (await openSource(volume, { subvolume }, new Task())).namespace;
    };
    const [a, b] = [await open("a"), await open("b")];
    const [theirs, ours] = [a, b].map(({ start }) => {
      const { readable } = readRange(start.subvolume.tree);
      return new Set(readable.map(({ leaf }) => leaf.address));
    });
    const earlier = new Receiver();
    earlier.receive((await ask("send", image, "a")).bytes);
    for (const address of [...ours].filter((each) => !theirs.has(each)).slice(-LEAVES_LOST)) {
      const { offset } = b.files.volume.chunks.find(address).locate(address, 0);
      const leaf = bytesIn(image, offset, 4096);
      writeAt(image, offset, Buffer.alloc(leaf.length));
      const arrived = new Receiver(earlier).receive(
        (await ask("send --no-salvage -p a", image, "b")).bytes,
      );
      const seen = describeNamespace(await open("b"));
      for (const [name, entry] of Object.entries(seen)) {
        entry.attributes ??= arrived[name]?.attributes;
      }
      expect(arrived).toEqual(seen);
      writeAt(image, offset, leaf);
    }
  },
);

kernelTest("an attribute with a flipped bit is sent just if the kernel takes it", () => {
  mounted(filesystem(), "", (top) => {
    for (const [name, sound] of [
      ["security.capability", CAPABILITY],
      ["system.posix_acl_default", ACL],
      ["btrfs.compression", Buffer.from("zstd")],
    ]) {
      for (let bit = 0; bit < 8 * sound.length; bit++) {
        const value = Buffer.from(sound);
        value[bit >> 3] ^= 1 << (bit & 7);
        const isSent = canSend({ name, value }, { inode: { type: FileType.DIR }, path: "" }, 2);
        const set = expect(() => setXattr(top, name, value), `${name}, bit ${bit}`);
        (isSent ? set.not : set).toThrow();
      }
    }
  });
});

kernelTest(
  "a link of the parent that has lost its reference is not made a second time",
  async () => {
    const [path] = filesystem();
    mounted([path], "", (top) => {
      btrfs("subvolume", "create", `${top}/live`);
      mkdirSync(`${top}/live/other`);
      writeFileSync(`${top}/live/file`, "old");
      linkSync(`${top}/live/file`, `${top}/live/other/link`);
      btrfs("subvolume", "snapshot", "-r", `${top}/live`, `${top}/a`);
      writeFileSync(`${top}/live/file`, "new");
    });
    const receiver = new Receiver();
    receiver.receive((await ask("send", path, "a")).bytes);
    const expected = new Receiver().receive((await ask("send", path, "live")).bytes);
    const image = await sampleAt([path]);
    image.removeItem(image.itemsOf("a/file", KeyType.INODE_REF)[1]);
    expect(receiver.receive((await ask("send -p a", path, "live")).bytes)).toEqual(expected);
  },
);

kernelTest(
  "clones, holes, preallocation and capabilities arrive, and a received chain goes on",
  () => {
    const [image] = filesystem();
    const random = new Random("clones");
    const trees = mounted([image], "", (top) => {
      const live = `${top}/live`;
      btrfs("subvolume", "create", live);
      btrfs("subvolume", "create", `${live}/nested`);
      for (const name of ["large", "punched"]) {
        writeFileSync(`${live}/${name}`, random.noise(2 * MIB + 5));
      }
      reflink(`${live}/large`, `${live}/copy`);
      writeFileSync(`${live}/spare`, "");
      fallocate(`${live}/spare`, fallocateMode.keepSize, 0, MIB);
      chownSync(`${live}/large`, 7, 7);
      chmodSync(`${live}/large`, 0o4755);
      setXattr(`${live}/large`, "security.capability", CAPABILITY);
      btrfs("subvolume", "snapshot", "-r", live, `${top}/a`);
      reflink(`${live}/copy`, `${live}/later-copy`);
      fallocate(`${live}/punched`, fallocateMode.punchHole, 4096, MIB);
      btrfs("subvolume", "snapshot", "-r", live, `${top}/b`);
      return ["a", "b"].map((name) => describeTree(`${top}/${name}`));
    });
    const allocated = (path) => (run("sync", "-f", path), 512 * statSync(path).blocks);

    const [backup] = filesystem();
    const original = mounted([backup], "", (top) => {
      expect(receive(top, ["--proto", "2", image, "a"]).length).toBeLessThan(4.1 * MIB);
      expect(allocated(`${top}/a/spare`)).toBe(MIB);
      for (const protocol of ["1", "2"]) {
        mkdirSync(`${top}/${protocol}`);
        const stream = receive(`${top}/${protocol}`, ["--proto", protocol, "-p", "a", image, "b"]);
        expect(stream.length).toBeLessThan(4096);
        expectSameTree(trees[1], `${top}/${protocol}/b`);
        expect(allocated(`${top}/${protocol}/b/punched`)).toBeLessThan(1.1 * MIB);
      }
      btrfs("send", "-f", `${backup}.stream`, "-p", `${top}/a`, `${top}/1/b`);
      return btrfs("receive", "--dump", "-f", `${backup}.stream`).split("\n")[0];
    });

    mounted(filesystem(), "", (top) => {
      receive(top, [image, "a"]);
      const input = receive(top, ["-p", "a", backup, "1/b"]);
      expectSameTree(trees[1], `${top}/b`);
      const dump = execFileSync("btrfs", ["receive", "--dump"], { input }).toString();
      expect(dump.split("\n")[0]).toBe(original);
      expect(doctor(["send", image, "live"]).stderr).toMatch(/1 subvolume inside it \(nested\)/);
      receive(top, [image, "live"]);
      expect(readdirSync(`${top}/live`)).not.toContain("nested");
    });
  },
);

import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { Random, writeAt } from "../../images/content.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import {
  disk,
  expectContent,
  fileOf,
  find,
  partition,
  refusal,
  superblock,
  tool,
  volume,
} from "./support/disks.ts";
import { lvmTest, metadataOf, replaceMetadata, volumeGroup } from "./support/lvm.ts";
import { dealOut, member } from "./support/md.ts";

const content = volume();

/** Noise in every extent, so that a wrong one shows. */
function noisyDisks(count) {
  return Array.from({ length: count }, (_, seed) =>
    disk(9 * MIB, { [MIB]: new Random(seed).noise(8 * MIB) }),
  );
}

function oneVolume() {
  const [path] = volumeGroup([disk(6 * MIB)], ["lvcreate -l 2 -n data vg"]);
  writeAt(path, MIB, content);
  return path;
}

lvmTest("linear and striped segments over two disks read as GRUB reads them", async () => {
  const paths = volumeGroup(noisyDisks(2), [
    "lvcreate -l 2 -n data vg $1:5-6",
    "lvextend -l +4 -i 2 -I 16k vg/data $0:2-3 $1:0-1",
    "lvextend -l +1 -i 1 vg/data $0:0",
  ]);
  writeAt(paths[1], 6 * MIB + 64 * KIB, superblock());
  const { device, notice } = await find(paths);
  expect(notice).toMatch(/: LVM volume vg\/data$/);
  expect(device.placement).toEqual({ layer: "an LVM volume vg/data" });
  expectContent(device, tool("grub-fstest", ["-c", "2", ...paths, "cat", "(lvm/vg-data)0+14336"]));

  const alone = await find(paths[1]);
  expect(alone.notice).toContain("(1 of 2 physical volumes)");
  expect(alone.device.read(Buffer.alloc(KIB), MIB)).toBeUndefined();
  expect(alone.device.read(Buffer.alloc(KIB), 6 * MIB)).toBe("io-error");
});

lvmTest("a disk may leave the metadata to another, and the newest copy counts", async () => {
  const commands = ["lvcreate -l 2 -n data vg $2"];
  const paths = volumeGroup(
    [0, 1, 2].map(() => disk(6 * MIB)),
    commands,
    "--vgmetadatacopies 2",
  );
  writeAt(paths[2], MIB, content);
  const holder = paths.find((path) => metadataOf(path).includes("data {"));
  const renamed = metadataOf(holder)
    .replace("data {", "newer {")
    .replace(/seqno = \d+/, "seqno = 99");
  replaceMetadata(holder, renamed);
  for (const given of [paths, paths.toReversed()]) {
    const { device, notice } = await find(given);
    expect(notice).toContain("vg/newer");
    expectContent(device, content);
  }
});

lvmTest("--partition chooses a logical volume", async () => {
  const [path] = volumeGroup([disk(6 * MIB)], ["lvcreate -l 2 -n a vg", "lvcreate -l 2 -n b vg"]);
  writeAt(path, MIB, volume({ id: 2 }));
  writeAt(path, 3 * MIB, content);
  expect(await refusal(path)).toMatch(/2 btrfs filesystems[^]*vg\/a[^]*vg\/b/);
  expectContent((await find(path, { partitions: ["vg/b"] })).device, content);
  expect(await refusal(path, { partitions: ["b"] })).toContain("choose from vg/a, vg/b");
});

lvmTest("a NAS opens from three of its four disks: GPT, RAID5, LVM", async () => {
  const disks = dealOut(readFileSync(oneVolume()), 5, 2).map((area, role) => {
    const system = member(Buffer.alloc(64 * KIB), { format: "0.90", level: 1, role });
    const data = member(area, { level: 5, layout: 2, role });
    const path = disk(5 * MIB, { [MIB]: system, [2 * MIB]: data });
    return partition(path, "gpt", [`2048,${system.length / 512}`, `4096,${data.length / 512}`]);
  });
  const { device, notice, warnings } = await find(disks.slice(1));
  expect(notice).toMatch(
    /GPT partition 2 > md RAID5 nas:2 \(3 of 4 members\) > LVM volume vg\/data$/,
  );
  expect(warnings).toEqual([]);
  expectContent(device, content);
  expect(device.alternatives).toBe(0);

  writeAt(disks[0], 2 * MIB + 512 * KIB, Buffer.alloc(MIB, "wrong"));
  const { device: whole } = await find(disks);
  const [usual, other] = [Buffer.alloc(content.length), Buffer.alloc(content.length)];
  expect([whole.alternatives, whole.read(usual, 0), whole.read(other, 0, 1)]).toEqual([
    1,
    undefined,
    undefined,
  ]);
  const firstWrong = usual.findIndex((byte, at) => byte !== content[at]);
  expect(other.subarray(firstWrong, firstWrong + KIB)).toEqual(
    content.subarray(firstWrong, firstWrong + KIB),
  );
  expect(firstWrong).toBeGreaterThan(0);
});

lvmTest("a physical volume is found on a disk whose table is gone", async () => {
  const path = fileOf(Buffer.concat([Buffer.alloc(63 * 512), readFileSync(oneVolume())]));
  expect((await find(path)).notice).toMatch(/found at byte 32256\) > LVM volume vg\/data$/);
});

lvmTest("with its metadata damaged, a volume in one piece is found by its superblock", async () => {
  const path = oneVolume();
  writeAt(path, 4 * KIB + 512, Buffer.alloc(16 * KIB));
  const { device, warnings } = await find(path);
  expect(warnings).toContain(
    `${path}: the LVM physical volume is damaged: its metadata fails its checksum`,
  );
  expect(device.placement).toHaveProperty("layer");
  expectContent(device, content);
});

lvmTest("unknown types and impossible segments are named", async () => {
  const path = oneVolume();
  const text = metadataOf(path);
  for (const [from, to, message] of [
    ['"striped"', '"vdo"', /vg\/data is of the type vdo.* vgchange --activate y vg/],
    ["stripe_count = 1", "stripe_count = 4000000000", /damaged: a segment miscounts its stripes/],
    ["start_extent = 0", "start_extent = 1", /damaged: its segments do not join/],
    ['"pv0", 0', '"pv7", 0', /damaged: a segment lies on an unknown physical volume/],
  ]) {
    replaceMetadata(path, text.replace(from, to));
    expect(await refusal(path)).toMatch(message);
  }
});

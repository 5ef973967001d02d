/** LVM's own tools write metadata on loop devices. With no driver, they activate nothing. */
import { writeAt } from "../../../images/content.ts";
import { withLoopDevices } from "../../../images/kernel.ts";
import { rawCrc32 } from "../../../src/devices/container/crc32.ts";
import { kernelTest, toolTest } from "../../support/oracles.ts";
import { scratchFolder } from "../../support/scratch.ts";
import { bytesIn, tool } from "./disks.ts";

export const lvmTest = toolTest(["lvm", "grub-fstest", "sfdisk", "qemu-img"], kernelTest);

const CRC_SEED = 0xf597a6cf;
const AREA = 4096;

/** Makes the group "vg" with extents of 1 MiB, the first at 1 MiB. `$0` is the first file's device. */
export function volumeGroup(paths, commands, groupFlags = "") {
  const env = { ...process.env, LVM_SYSTEM_DIR: scratchFolder() };
  withLoopDevices(paths, (loops) => {
    const all = [
      `vgcreate -s 1M ${groupFlags} vg ${loops.join(" ")}`,
      ...commands.map((command) => command.replace(/^lvcreate/, "$& -an -Zn")),
    ];
    for (const command of all) {
      const words = command.replace(/\$(\d)/g, (_, index) => loops[index]).split(/ +/);
      tool("lvm", [...words, "--yes", "--driverloaded", "n", "--devices", loops.join()], { env });
    }
  });
  return paths;
}

export function metadataOf(path) {
  const header = bytesIn(path, AREA, 512);
  const [offset, size] = [40, 48].map((at) => Number(header.readBigUInt64LE(at)));
  const beforeWrap = Math.min(size, Number(header.readBigUInt64LE(32)) - offset);
  const parts = [
    bytesIn(path, AREA + offset, beforeWrap),
    bytesIn(path, AREA + 512, size - beforeWrap),
  ];
  return Buffer.concat(parts).toString("latin1");
}

/** Writes it under valid checksums, across the end of the ring. */
export function replaceMetadata(path, text) {
  const bytes = Buffer.from(text, "latin1");
  const header = bytesIn(path, AREA, 512);
  const offset = Number(header.readBigUInt64LE(32)) - 512;
  header.writeBigUInt64LE(BigInt(offset), 40);
  header.writeBigUInt64LE(BigInt(bytes.length), 48);
  header.writeUInt32LE(rawCrc32(CRC_SEED, bytes), 56);
  header.writeUInt32LE(rawCrc32(CRC_SEED, header.subarray(4)), 0);
  writeAt(path, AREA, header);
  writeAt(path, AREA + offset, bytes.subarray(0, 512));
  writeAt(path, AREA + 512, bytes.subarray(512));
}

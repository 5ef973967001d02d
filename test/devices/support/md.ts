/** Writes md members, which mdadm cannot do without the kernel's driver. mdadm and GRUB judge them. */
import { statSync } from "node:fs";
import { isZeros, viewOf } from "../../../src/base/bytes.ts";
import { KIB, roundUp } from "../../../src/base/numbers.ts";
import {
  MD_MAGIC,
  mdChecksum,
  MdFeature,
  mdSuperblock,
  oldMdDescriptor,
  oldMdSuperblock,
} from "../../../src/devices/md/member.ts";
import { addScaled } from "../../../src/ondisk/parity.ts";
import { disk, piecesOf } from "./disks.ts";

export const CHUNK = 32 * KIB;
export const DATA_OFFSET = 128 * KIB;
const FAULTY = 0xfffe;

/** One period of each layout on four members: the chunks of each row by their order, and parity. */
const ROWS = {
  "0 0": ["0123"],
  "4 0": ["012P"],
  "5 0": ["012P", "01P2", "0P12", "P012"],
  "5 1": ["P012", "0P12", "01P2", "012P"],
  "5 2": ["012P", "12P0", "2P01", "P012"],
  "5 3": ["P012", "2P01", "12P0", "012P"],
  "6 0": ["Q01P", "01PQ", "0PQ1", "PQ01"],
  "6 2": ["Q01P", "01PQ", "1PQ0", "PQ01"],
  "10 258": ["0011"],
};

/** The data areas of four members. */
export function dealOut(content, level, layout) {
  if (level === 1) return Array(4).fill(content);
  if (level === -1) {
    const quarter = content.length / 4;
    return [0, 1, 2, 3].map((role) => content.subarray(role * quarter, (role + 1) * quarter));
  }
  const rows = ROWS[`${level} ${layout}`];
  const width = new Set(rows[0].match(/\d/g)).size;
  const depth = content.length / width;
  const areas = [0, 1, 2, 3].map(() => Buffer.alloc(depth));
  for (let row = 0; row < depth / CHUNK; row++) {
    const signs = rows[row % rows.length];
    const cell = (role) => areas[role].subarray(row * CHUNK, (row + 1) * CHUNK);
    const [p, q] = [signs.indexOf("P"), signs.indexOf("Q")];
    // Q weighs the members in the order in which they follow it.
    [1, 2, 3, 4]
      .map((step) => (q + step) % 4)
      .filter((role) => /\d/.test(signs[role]))
      .forEach((role, power) => {
        content.copy(cell(role), 0, (row * width + Number(signs[role])) * CHUNK);
        if (p >= 0) addScaled(cell(p), cell(role), 0);
        if (q >= 0) addScaled(cell(q), cell(role), power);
      });
  }
  return areas;
}

/**
 * A whole member around its data area. `fields` go into its superblock as they are. `failed` are
 * the roles that it has as faulty, and `badBlocks` stretches of its data area, as start and length.
 */
export function member(area, options) {
  const { format = "1.2", level, layout = 0, role, count = 4, ...rest } = options;
  const { failed = [], badBlocks, ...fields } = rest;
  const room = roundUp(area.length, 64 * KIB);
  const dataOffset = format === "1.1" || format === "1.2" ? DATA_OFFSET : 0;
  const bytes = Buffer.alloc(dataOffset + room + (dataOffset ? 0 : 64 * KIB));
  area.copy(bytes, dataOffset);
  const at = { "0.90": room, "1.0": bytes.length - 8 * KIB, 1.1: 0, 1.2: 4 * KIB }[format];
  const block = bytes.subarray(at, at + 4 * KIB);
  const common = { magic: MD_MAGIC, level, layout, memberCount: count };
  const structure = format === "0.90" ? oldMdSuperblock : mdSuperblock;
  if (format === "0.90") {
    structure.write(viewOf(block), 0, {
      ...common,
      minorVersion: 90,
      uuidStart: Buffer.from("test"),
      usedKib: area.length / KIB,
      deviceCount: count,
      chunkSize: CHUNK,
      eventsFirst: 10,
      state: 1,
      own: { number: role, role, state: 6 },
      ...fields,
    });
    for (let number = 0; number < count; number++) {
      const state = failed.includes(number) ? 1 : 6;
      const place = structure.descriptors.start + number * 128;
      oldMdDescriptor.write(viewOf(block), place, { number, role: number, state });
    }
  } else {
    structure.write(viewOf(block), 0, {
      ...common,
      majorVersion: 1,
      arrayUuid: Buffer.from("the test's array"),
      name: "nas:2",
      usedSize: area.length / 512,
      chunkSize: CHUNK / 512,
      dataOffset: dataOffset / 512,
      dataSize: area.length / 512,
      ownOffset: at / 512,
      deviceNumber: count - 1 - role,
      events: 10,
      resyncOffset: 2n ** 64n - 1n,
      roleCount: count,
      ...(badBlocks && { features: MdFeature.BAD_BLOCKS, badBlockOffset: 8, badBlockSectors: 8 }),
      ...fields,
    });
    for (let number = 0; number < count; number++) {
      const other = count - 1 - number;
      block.writeUInt16LE(
        failed.includes(other) ? FAULTY : other,
        structure.byteLength + 2 * number,
      );
    }
    if (badBlocks) bytes.fill(0xff, at + 4 * KIB, at + 8 * KIB);
    badBlocks?.forEach(([start, length], index) => {
      const entry = ((dataOffset + start) / 512) * 1024 + length / 512;
      bytes.writeBigUInt64LE(BigInt(entry), at + 4 * KIB + 8 * index);
    });
  }
  structure.checksum.write(viewOf(block), 0, mdChecksum(block, structure.checksum.start));
  return bytes;
}

/** A whole number of rows in any of the layouts, and of their periods. */
export const PERIOD = 24 * CHUNK;

/**
 * The paths of four members that hold a sample as it now is, or of two for a mirror. `changes` are
 * by role. Only what is not zeros is dealt out, since a sample is large and mostly empty.
 */
export function arrayOf(image, { level, layout = 0, format = "1.2", changes = {}, ...options }) {
  const { layoutAt = () => layout } = options;
  const [path] = image.paths;
  const { size } = statSync(path);
  const count = level === 1 ? 2 : 4;
  const dataOffset = format === "1.2" ? DATA_OFFSET : 0;
  const parts = Array.from({ length: count }, () => ({}));
  const share = dealOut(Buffer.alloc(PERIOD), level, layout)[0].length;
  for (const [start, bytes] of piecesOf(path, PERIOD)) {
    const areas = dealOut(bytes, level, layoutAt(start));
    for (let at = 0; at < share; at += CHUNK) {
      parts.forEach((own, role) => {
        const chunk = areas[role].subarray(at, at + CHUNK);
        if (!isZeros(chunk)) own[dataOffset + (start / PERIOD) * share + at] = chunk;
      });
    }
  }
  const depth = Math.ceil(size / PERIOD) * share;
  const sectors = depth / 512;
  const sizes = {
    1.2: { usedSize: sectors, dataSize: sectors },
    "1.0": { usedSize: sectors, dataSize: sectors, ownOffset: sectors + 112 },
    "0.90": { usedKib: depth / KIB },
  }[format];
  return parts.map((own, role) => {
    const fields = { format, level, layout, role, count, ...sizes, ...changes[role] };
    const frame = member(Buffer.alloc(0), fields);
    return disk(depth + frame.length, { [dataOffset ? 0 : depth]: frame, ...own });
  });
}

/** A mirror of two, each of whose members holds its own state of a sample. */
export function halvesOf(images, options = {}) {
  return images.map((image, role) => arrayOf(image, { level: 1, ...options })[role]);
}

/** A member of a mirror of two that holds a sample as it now is: its size, and bytes by offset. */
export function mirrorOf(image, role) {
  const sectors = statSync(image.paths[0]).size / 512;
  const fields = { level: 1, role, count: 2, usedSize: sectors, dataSize: sectors };
  const parts = { 0: member(Buffer.alloc(0), fields) };
  for (const [at, bytes] of piecesOf(image.paths[0], 64 * KIB)) parts[DATA_OFFSET + at] = bytes;
  return { size: DATA_OFFSET + sectors * 512, parts };
}

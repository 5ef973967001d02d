/** Writes md members, which mdadm cannot do without the kernel's driver. mdadm and GRUB judge them. */
import { statSync } from "node:fs";
import { isZeros, viewOf } from "../../../src/base/bytes.ts";
import { KIB, MIB, roundUp } from "../../../src/base/numbers.ts";
import {
  MD_MAGIC,
  mdChecksum,
  mdSuperblock,
  oldMdSuperblock,
} from "../../../src/devices/md/member.ts";
import { addScaled } from "../../../src/ondisk/parity.ts";

export const CHUNK = 32 * KIB;
const DATA_OFFSET = 128 * KIB;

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

/** A whole member around its data area. `fields` go into a superblock of format 1 as they are. */
export function member(area, { format = "1.2", level, layout = 0, role, count = 4, ...fields }) {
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
      own: { number: role, role, state: 6 },
    });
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
      roleCount: count,
      ...fields,
    });
    for (let number = 0; number < count; number++) {
      block.writeUInt16LE(count - 1 - number, structure.byteLength + 2 * number);
    }
  }
  structure.checksum.write(viewOf(block), 0, mdChecksum(block, structure.checksum.start));
  return bytes;
}

/** A member of a mirror of two that holds a sample as it now is: its size, and bytes by offset. */
export function mirrorOf(image, role) {
  const sectors = statSync(image.paths[0]).size / 512;
  const fields = { level: 1, role, count: 2, usedSize: sectors, dataSize: sectors };
  const parts = { 0: member(Buffer.alloc(0), fields) };
  for (let at = 0; at < sectors * 512; at += MIB) {
    const part = image.readPhysical(image.paths[0], at, MIB);
    if (!isZeros(part)) parts[DATA_OFFSET + at] = part;
  }
  return { size: DATA_OFFSET + sectors * 512, parts };
}

/** Small volumes to put in containers, and a way to get them out again. */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { closeSync, openSync, readSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { Random, writeAt } from "../../../images/content.ts";
import { visitNonZeroFileBlocks } from "../../../images/sparse.ts";
import { viewOf } from "../../../src/base/bytes.ts";
import { KIB, MIB } from "../../../src/base/numbers.ts";
import { StartError } from "../../../src/base/start-error.ts";
import { Task } from "../../../src/base/task.ts";
import { findDevices } from "../../../src/devices/discovery/find-devices.ts";
import { readAt } from "../../../src/devices/host/file-device.ts";
import { examiner } from "../../../src/files/examiner.ts";
import { loadChecksum } from "../../../src/ondisk/checksum.ts";
import { MAGIC, superblockLayout } from "../../../src/ondisk/superblock.ts";
import { scratchFolder } from "../../support/scratch.ts";

const checksum = await loadChecksum(0);

/** The UUID is 16 times the byte `id`. */
export function superblock({ id = 1, devid = 1, size = 2 * MIB, ...fields } = {}) {
  const bytes = Buffer.alloc(4 * KIB);
  superblockLayout.write(viewOf(bytes), 0, {
    fsid: Buffer.alloc(16, id),
    bytenr: 64 * KIB,
    magic: MAGIC,
    label: Buffer.from(`volume ${id}`),
    totalBytes: size,
    deviceCount: 1,
    sectorSize: 4 * KIB,
    nodeSize: 16 * KIB,
    devItem: { devid, totalBytes: size },
    ...fields,
  });
  checksum.seal(bytes);
  return bytes;
}

/** A superblock, then noise, text and zeros in turns. That is all that a container can tell of btrfs. */
export function volume(fields = {}) {
  const { size = 2 * MIB, id = 1, devid = 1 } = fields;
  const random = new Random(`${id} ${devid}`);
  const bytes = Buffer.alloc(size);
  for (let at = 68 * KIB; at < size; at += 400 * KIB) {
    random.noise(70 * KIB).copy(bytes, at);
    Buffer.alloc(150 * KIB, `at ${at}. `).copy(bytes, Math.min(size, at + 70 * KIB));
  }
  superblock(fields).copy(bytes, 64 * KIB);
  return bytes;
}

/** A sparse file with `parts`, which are bytes by their offsets. */
export function disk(size, parts = {}, path = join(scratchFolder(), "disk")) {
  writeFileSync(path, "");
  truncateSync(path, size);
  for (const [offset, bytes] of Object.entries(parts)) writeAt(path, Number(offset), bytes);
  return path;
}

export function fileOf(bytes, path) {
  return disk(bytes.length, { 0: bytes }, path);
}

export function bytesIn(path, offset, length) {
  const bytes = Buffer.alloc(length);
  const descriptor = openSync(path, "r");
  readSync(descriptor, bytes, 0, length, offset);
  closeSync(descriptor);
  return bytes;
}

/** The pieces of a file that are not all zeros, as `[offset, bytes]`. Holes are not read. */
export function piecesOf(path, pieceSize) {
  const starts = new Set();
  visitNonZeroFileBlocks(path, (offset) => starts.add(offset - (offset % pieceSize)));
  return Array.from(starts, (start) => [start, bytesIn(path, start, pieceSize)]);
}

/** Sets fields of the structure at `offset`. */
export function edit(path, offset, structure, values) {
  const bytes = bytesIn(path, offset, structure.byteLength);
  structure.write(viewOf(bytes), 0, values);
  writeAt(path, offset, bytes);
  return path;
}

export function tool(program, words, options = {}) {
  return execFileSync(program, words, { stdio: "pipe", maxBuffer: 1 << 28, ...options });
}

/** `lines` are those of sfdisk, in sectors. */
export function partition(path, label, lines) {
  tool("sfdisk", ["--quiet", "--no-reread", "--no-tell-kernel", "--wipe=never", path], {
    input: [`label: ${label}`, ...lines].join("\n"),
  });
  return path;
}

export function convert(raw, format, options, path = `${raw}.${format}`, flags = []) {
  const settings = options ? ["-o", options] : [];
  tool("qemu-img", ["convert", "-f", "raw", "-O", format, ...settings, ...flags, raw, path]);
  return path;
}

export async function find(paths, options = {}, task = new Task()) {
  const found = { notice: undefined, warnings: [] };
  const listeners = {
    onNotice: (line) => (found.notice = line),
    onWarning: (line) => found.warnings.push(line),
  };
  const devices = await findDevices([paths].flat(), { examiner, ...options, ...listeners }, task);
  onTestFinished(() => devices.forEach((device) => device.close()));
  return Object.assign(found, { devices, device: devices[0] });
}

/** But for the note on absent members, which most tests of arrays would have to repeat. */
export function accidentsOn({ accidents = [] }) {
  return accidents.map(({ problem }) => problem.id).filter((id) => id !== "array-degraded");
}

/** The message with which opening is refused. */
export async function refusal(paths, options) {
  const error = await find(paths, options).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(StartError);
  return error.message;
}

/** Reads it all at once, then in pieces that fit no cluster or stripe; also as a worker would. */
export function expectContent(device, expected) {
  const digest = (bytes) => createHash("sha1").update(bytes).digest("hex");
  for (const step of [expected.length, 37_001]) {
    const read = Buffer.alloc(expected.length, 0xee);
    for (let at = 0; at < read.length; at += step) {
      expect(device.read(read.subarray(at, at + step), at)).toBeUndefined();
    }
    expect(digest(read)).toBe(digest(expected));

    for (let at = 0; at < read.length; at += step) {
      const piece = read.subarray(at, at + step);
      const place = device.placeOf?.(at, piece.length);
      if (place) expect(readAt(place, piece.fill(0xee))).toBeUndefined();
    }
    expect(digest(read)).toBe(digest(expected));
  }
  expect(device.read(Buffer.alloc(2), device.size - 1)).toBe("past-end");
}

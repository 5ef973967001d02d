/** LUKS volumes: cryptsetup's own, and for the tests that must run without it, a plain LUKS2. */
import { createCipheriv, createHash, pbkdf2Sync } from "node:crypto";
import { statSync, truncateSync } from "node:fs";
import { dirname } from "node:path";
import { Random, writeAt } from "../../../images/content.ts";
import { viewOf } from "../../../src/base/bytes.ts";
import { KIB, MIB } from "../../../src/base/numbers.ts";
import { luks2Header } from "../../../src/devices/luks/luks2.ts";
import { toolTest } from "../../support/oracles.ts";
import { bytesIn, disk, fileOf, piecesOf, tool } from "./disks.ts";

export const cryptsetupTest = toolTest(["cryptsetup"]);
export const KEY = Buffer.from("correct horse");
export const CHEAP = "--pbkdf pbkdf2 --pbkdf-force-iterations 1000";
export const DATA_OFFSET = 64 * KIB;
const SEED = "volume key";
const HEADER_SIZE = 16 * KIB;

export function cryptsetup(words, path, ...more) {
  const common = ["--batch-mode", "--disable-locks", "--key-file", fileOf(KEY)];
  tool("cryptsetup", [...words.split(" "), ...common, path, ...more], { cwd: dirname(path) });
  return path;
}

/** Has cryptsetup encrypt a copy of `content`, which needs no device mapper. */
export function encrypt(content, settings, type = "luks2") {
  const path = fileOf(content);
  const isDetached = settings.includes("--header");
  if (!isDetached) truncateSync(path, statSync(path).size + 4 * MIB);
  const room = isDetached ? "" : " --reduce-device-size 4M";
  cryptsetup(
    `reencrypt --encrypt --force-offline-reencrypt${room} --sector-size 512 ${settings}`,
    path,
  );
  // It takes the device mapper to encrypt as LUKS1, but not to convert.
  const header = /--header (\S+)/.exec(settings)?.[1];
  if (type === "luks1") cryptsetup("convert --type luks1", header ?? path);
  return path;
}

function xts(key, plain, offset = 0) {
  const sectors = [];
  for (let at = 0; at < plain.length; at += 512) {
    const iv = Buffer.alloc(16);
    iv.writeUInt32LE((offset + at) / 512);
    sectors.push(createCipheriv("aes-256-xts", key, iv).update(plain.subarray(at, at + 512)));
  }
  return Buffer.concat(sectors);
}

function headerOf(metadata, second = false, sequence = 1) {
  const bytes = Buffer.alloc(HEADER_SIZE);
  luks2Header.write(viewOf(bytes), 0, {
    magicAndVersion: Buffer.from(`${second ? "SKUL" : "LUKS"}\xba\xbe\0\x02`, "latin1"),
    size: HEADER_SIZE,
    sequence,
    checksumHash: "sha256",
    offset: second ? HEADER_SIZE : 0,
  });
  bytes.write(JSON.stringify(metadata), 4 * KIB);
  createHash("sha256").update(bytes).digest().copy(bytes, luks2Header.checksum.start);
  return bytes;
}

/** The bytes of a volume with one key slot of one stripe. Its data starts at DATA_OFFSET. */
export function luks2(content, { passphrase = KEY, seed = SEED } = {}) {
  const key = new Random(seed).noise(64);
  const salt = Buffer.alloc(32, 7);
  const stretch = (secret) => pbkdf2Sync(secret, salt, 1000, 64, "sha256");
  const kdf = { type: "pbkdf2", hash: "sha256", iterations: 1000, salt: salt.toString("base64") };
  const encryption = "aes-xts-plain64";
  const area = { offset: String(2 * HEADER_SIZE), encryption, key_size: 64 };
  const [offset, digest] = [String(DATA_OFFSET), stretch(key).toString("base64")];
  const metadata = {
    keyslots: { 0: { key_size: 64, kdf, area, af: { stripes: 1, hash: "sha256" } } },
    segments: {
      0: { type: "crypt", offset, size: "dynamic", iv_tweak: "0", encryption, sector_size: 512 },
    },
    digests: { 0: { ...kdf, keyslots: ["0"], segments: ["0"], digest } },
    config: {},
  };
  const slot = xts(stretch(passphrase), Buffer.concat([key], 512));
  const start = Buffer.concat([headerOf(metadata), headerOf(metadata, true), slot], DATA_OFFSET);
  return Buffer.concat([start, xts(key, content)]);
}

/** The same for a sparse image. As on a real disk, what was never written is not encrypted. */
export function luksDisk(image, path) {
  const { size } = statSync(image);
  const key = new Random(SEED).noise(64);
  const parts = { 0: luks2(Buffer.alloc(0)) };
  for (const [at, piece] of piecesOf(image, 64 * KIB)) {
    parts[DATA_OFFSET + at] = xts(key, piece, at);
  }
  return disk(DATA_OFFSET + size, parts, path);
}

function luksMetadata(path) {
  return JSON.parse(
    bytesIn(path, 4 * KIB, 12 * KIB)
      .toString()
      .split("\0")[0],
  );
}

/** Writes changed metadata as the newer of the two headers, under a valid checksum. */
export function editMetadata(path, change, second = false) {
  const metadata = luksMetadata(path);
  change(metadata);
  writeAt(path, second ? HEADER_SIZE : 0, headerOf(metadata, second, 2));
  return path;
}

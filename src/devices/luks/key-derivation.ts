/** From a passphrase to a key, and what that would cost. */
import { createHash, pbkdf2 } from "node:crypto";
import { totalmem } from "node:os";
import { promisify } from "node:util";
import { loadOptionalPackage, loadPackage } from "../../base/load-package.ts";
import { GIB, KIB } from "../../base/numbers.ts";
import { displayName, formatCount, formatSize } from "../../base/wording.ts";
import type { Argon2, Kdf } from "./header.ts";

/** Each is a minute or two of one core. cryptsetup aims at two seconds. */
const MOST_PBKDF2_ROUNDS = 200_000_000;
const MOST_ARGON2_TRAFFIC = 128 * GIB;
/** As in cryptsetup. */
const MOST_ARGON2_MEMORY = 4 * GIB;
const MOST_LANES = 64;
const SALT_SIZES = { least: 8, most: 1024 };
const HASHES = /^(sha(1|224|256|384|512)|sha3-(224|256|384|512)|ripemd160|sm3|whirlpool)$/;
const NATIVE_ALGORITHMS = { argon2i: 1, argon2id: 2 };

/** Undefined for a hash that this Node lacks. */
export function hashSize(name: string): number | undefined {
  try {
    return HASHES.test(name) ? createHash(name).digest().length : undefined;
  } catch {
    return undefined;
  }
}

export function hashObjection(name: string): string | undefined {
  return hashSize(name) ? undefined : `uses the hash ${displayName(name)}, which is not supported`;
}

/** As a share of the most that one derivation may cost. */
export function costOf(kdf: Kdf, keySize: number): number {
  if (kdf.type !== "pbkdf2") return (kdf.passes * kdf.kibibytes * KIB) / MOST_ARGON2_TRAFFIC;
  return (kdf.iterations * Math.ceil(keySize / hashSize(kdf.hash)!)) / MOST_PBKDF2_ROUNDS;
}

/** Why the derivation is not to be run, as a predicate. */
export function kdfObjection(kdf: Kdf, keySize: number): string | undefined {
  const { length } = kdf.salt;
  if (length < SALT_SIZES.least || length > SALT_SIZES.most) return `has a salt of ${length} bytes`;
  const excess = (cost: string): string => `asks for ${cost}, a cost that is refused`;
  if (kdf.type === "pbkdf2") {
    const isBearable = kdf.iterations > 0 && costOf(kdf, keySize) <= 1;
    const cost = `${formatCount(kdf.iterations)} iterations`;
    return hashObjection(kdf.hash) ?? (isBearable ? undefined : excess(cost));
  }
  const { passes, kibibytes, lanes } = kdf;
  const memory = kibibytes * KIB;
  if (passes < 1 || lanes < 1 || lanes > MOST_LANES || kibibytes < 8 * lanes) {
    return "has impossible Argon2 parameters";
  }
  if (memory > MOST_ARGON2_MEMORY || costOf(kdf, keySize) > 1) {
    return excess(`${formatCount(passes)} passes over ${formatSize(memory)} of memory`);
  }
  const isRoomy = memory < Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return isRoomy ? undefined : `needs ${formatSize(memory)} of memory, more than this machine has`;
}

/** Runs on another thread, except where the native Argon2 is missing. */
export function derive(kdf: Kdf, secret: Uint8Array, keySize: number): Promise<Uint8Array> {
  if (kdf.type !== "pbkdf2") return argon2(kdf, secret, keySize);
  return promisify(pbkdf2)(secret, kdf.salt, kdf.iterations, keySize, kdf.hash);
}

function argon2(kdf: Argon2, password: Uint8Array, keySize: number): Promise<Uint8Array> {
  const { type, salt, passes, kibibytes, lanes } = kdf;
  const native = loadOptionalPackage<typeof import("@node-rs/argon2")>("@node-rs/argon2");
  if (native) {
    return native.hashRaw(password, {
      algorithm: NATIVE_ALGORITHMS[type],
      salt,
      timeCost: passes,
      memoryCost: kibibytes,
      parallelism: lanes,
      outputLen: keySize,
    });
  }
  return loadPackage<typeof import("hash-wasm")>("hash-wasm")[type]({
    password,
    salt,
    iterations: passes,
    memorySize: kibibytes,
    parallelism: lanes,
    hashLength: keySize,
    outputType: "binary",
  });
}

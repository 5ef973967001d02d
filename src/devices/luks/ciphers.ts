/**
 * dm-crypt's ciphers. Each sector has an IV of its own, but a cipher object for each would cost ten
 * times what AES does. So many sectors go through AES at once, and the IVs are applied here.
 */
import { createCipheriv, createDecipheriv, createHash } from "node:crypto";
import { viewOf } from "../../base/bytes.ts";
import { KIB, TWO_32 } from "../../base/numbers.ts";
import { once } from "../../base/once.ts";
import { SECTOR } from "../container/layer.ts";
import { AES_BLOCK, createTweaker } from "./tweaks.ts";

/** Decrypts whole sectors in place. IVs count in units of 512 bytes, whatever the sector size. */
export type Decrypt = (sectors: Uint8Array, firstIv: number) => void;

export interface Cipher {
  readonly keySizes: readonly number[];
  withKey(key: Uint8Array, sectorSize: number): Decrypt;
}

/** So much stays in the processor's cache through all the steps. */
const BATCH_SIZE = 64 * KIB;
const MOST_IV_BYTES = (BATCH_SIZE / SECTOR) * AES_BLOCK;

const tweaker = once(() => createTweaker(BATCH_SIZE + MOST_IV_BYTES));

export const CIPHERS: ReadonlyMap<string, Cipher> = new Map([
  ["aes-xts-plain64", { keySizes: [32, 48, 64], withKey: xts }],
  ["aes-cbc-essiv:sha256", { keySizes: [16, 24, 32], withKey: cbcEssiv }],
]);

function xts(key: Uint8Array, sectorSize: number): Decrypt {
  const dataKey = key.subarray(0, key.length / 2);
  const aes = createDecipheriv(aesName(dataKey, "ecb"), dataKey, null).setAutoPadding(false);
  const { memory, apply } = tweaker();
  return inBatches(key.subarray(key.length / 2), sectorSize, (batch, tweaks) => {
    const work = memory.subarray(0, batch.length);
    memory.set(tweaks, BATCH_SIZE);
    work.set(batch);
    apply(0, batch.length, sectorSize, BATCH_SIZE);
    work.set(aes.update(work));
    apply(0, batch.length, sectorSize, BATCH_SIZE);
    batch.set(work);
  });
}

function cbcEssiv(key: Uint8Array, sectorSize: number): Decrypt {
  return inBatches(createHash("sha256").update(key).digest(), sectorSize, (batch, ivs) => {
    const aes = createDecipheriv(aesName(key, "cbc"), key, ivs.subarray(0, AES_BLOCK));
    const plain = aes.setAutoPadding(false).update(batch);
    // Each later sector was chained to the block before it, in place of its IV.
    for (let at = sectorSize, iv = AES_BLOCK; at < batch.length; at += sectorSize) {
      for (let byte = 0; byte < AES_BLOCK; byte++) {
        plain[at + byte]! ^= batch[at - AES_BLOCK + byte]! ^ ivs[iv++]!;
      }
    }
    batch.set(plain);
  });
}

/** Hands each batch the numbers of its sectors, encrypted with `ivKey`. */
function inBatches(
  ivKey: Uint8Array,
  sectorSize: number,
  decryptBatch: (batch: Uint8Array, ivs: Uint8Array) => void,
): Decrypt {
  const aes = createCipheriv(aesName(ivKey, "ecb"), ivKey, null);
  const numbers = new Uint8Array(MOST_IV_BYTES);
  const view = viewOf(numbers);
  return (sectors, firstIv) => {
    let iv = firstIv;
    for (let start = 0; start < sectors.length; start += BATCH_SIZE) {
      const batch = sectors.subarray(start, start + BATCH_SIZE);
      const length = (batch.length / sectorSize) * AES_BLOCK;
      for (let at = 0; at < length; at += AES_BLOCK, iv += sectorSize / SECTOR) {
        view.setUint32(at, iv >>> 0, true);
        view.setUint32(at + 4, iv / TWO_32, true);
      }
      decryptBatch(batch, aes.update(numbers.subarray(0, length)));
    }
  };
}

function aesName(key: Uint8Array, mode: "ecb" | "cbc"): string {
  return `aes-${8 * key.length}-${mode}`;
}

/** The CRC-64 of ECMA-182, most significant bit first, in halves so that it makes no BigInts. */
import { once } from "../../base/once.ts";

const POLYNOMIAL = 0x42f0e1eba9ea3693n;
const ALL_ONES = 2n ** 64n - 1n;

const tables = once(() => {
  const [high, low] = [new Int32Array(256), new Int32Array(256)];
  for (let byte = 0; byte < 256; byte++) {
    let crc = BigInt(byte) << 56n;
    for (let bit = 0; bit < 8; bit++) {
      crc = ((crc << 1n) ^ (crc >> 63n ? POLYNOMIAL : 0n)) & ALL_ONES;
    }
    high[byte] = Number(crc >> 32n);
    low[byte] = Number(BigInt.asUintN(32, crc));
  }
  return { high, low };
});

/** What a structure of bcache must hold in its first 8 bytes: the CRC of all the others. */
export function checksumOf(structure: Uint8Array, seed = ALL_ONES): bigint {
  const table = tables();
  let high = Number(seed >> 32n) | 0;
  let low = Number(BigInt.asIntN(32, seed));
  for (let at = 8; at < structure.length; at++) {
    const index = (high >>> 24) ^ structure[at]!;
    high = ((high << 8) | (low >>> 24)) ^ table.high[index]!;
    low = (low << 8) ^ table.low[index]!;
  }
  return (BigInt(~high >>> 0) << 32n) | BigInt(~low >>> 0);
}

export function isSealed(structure: Buffer, seed?: bigint): boolean {
  return structure.readBigUInt64LE(0) === checksumOf(structure, seed);
}

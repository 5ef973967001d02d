/** The CRC-32 of IEEE 802.3, for small headers. Node has its own only from version 20.15. */
const REVERSED_POLYNOMIAL = 0xedb88320;

/** With no inversion on the way in or out. */
export function rawCrc32(seed: number, bytes: Uint8Array): number {
  let crc = seed;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? REVERSED_POLYNOMIAL : 0);
  }
  return crc >>> 0;
}

export function crc32(bytes: Uint8Array): number {
  return ~rawCrc32(-1, bytes) >>> 0;
}

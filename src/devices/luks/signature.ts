/** Enough to know LUKS by, without loading any cryptography. */
import { KIB } from "../../base/numbers.ts";
import { hasMagic } from "../container/layer.ts";
import type { Device } from "../device.ts";

export const LUKS_MAGIC = "LUKS\xba\xbe";
/** What LUKS1 has in its place for as long as it is being reencrypted. */
export const REENCRYPTING_MAGIC = "LUKS\xde\xad";
const SECOND_MAGIC = "SKUL\xba\xbe\x00\x02";

/** Of LUKS2. The second header lies right after the first, so these are its possible offsets too. */
export const HEADER_SIZES = [16, 32, 64, 128, 256, 512, 1024, 2048, 4096].map((size) => size * KIB);

export function hasFirstHeader(device: Device): boolean {
  return hasMagic(device, 0, LUKS_MAGIC) || hasMagic(device, 0, REENCRYPTING_MAGIC);
}

export function hasSecondHeader(device: Device): boolean {
  return HEADER_SIZES.some((offset) => hasMagic(device, offset, SECOND_MAGIC));
}

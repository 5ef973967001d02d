/** Where a write to a member failed, md notes the place and goes on. The old bytes stay there. */
import { IntervalSet } from "../../base/interval-set.ts";
import { bytesAt, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";

const MOST_SECTORS = 8;
const MOST_SHIFT = 32;
const ENTRY_SIZE = 8;
/** An entry holds the first block, and below it the count. */
const COUNT_BITS = 10n;
const END_OF_LIST = 2n ** 64n - 1n;

/** As offsets in the device. If the list is lost, any place may have been on it. */
export function readBadBlocks(
  device: Device,
  offset: number,
  sectors: number,
  shift: number,
): IntervalSet {
  const isSane = sectors <= MOST_SECTORS && shift <= MOST_SHIFT;
  const list = isSane ? bytesAt(device, offset, sectors * SECTOR) : undefined;
  const everywhere = new IntervalSet([[0, device.size]]);
  if (!list) return everywhere;
  const blockSize = SECTOR * 2 ** shift;
  const bad = new IntervalSet();
  for (let at = 0; at < list.length; at += ENTRY_SIZE) {
    const entry = list.readBigUInt64LE(at);
    if (entry === END_OF_LIST) break;
    const start = Number(entry >> COUNT_BITS) * blockSize;
    const count = Number(BigInt.asUintN(Number(COUNT_BITS), entry));
    if (count === 0) return everywhere;
    bad.add(start, start + count * blockSize);
  }
  return bad;
}

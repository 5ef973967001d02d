/**
 * Checks each device as a whole: that it is there, current and complete, and its superblocks.
 * Needs: nothing. Leaves: the devices whose copies are known to be absent or out of date.
 */
import { formatUuid, sameBytes } from "../base/bytes.ts";
import { GIB } from "../base/numbers.ts";
import { displayName } from "../base/wording.ts";
import { problem, type Problem } from "../checker/catalogue.ts";
import {
  BlockGroupFlag,
  devItem,
  devStats,
  REPLACEMENT_DEVID,
  STRIPE_LENGTH,
} from "../ondisk/device-items.ts";
import { keysOf, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import type { ValueOf } from "../ondisk/layout.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../ondisk/superblock.ts";
import type { Chunk, DeviceAddress } from "../volume/chunk.ts";
import { dumpSpaceOf } from "../volume/dump-space.ts";
import { isStale, type Member, type SuperblockFault } from "../volume/members.ts";
import { spareDevices } from "../volume/redundancy.ts";
import { lacksSource, lastReplacement } from "../volume/replacement.ts";
import { readRange } from "../volume/tree.ts";
import type { Audit } from "./audit.ts";
import type { Finding } from "./findings.ts";

/** The kernel makes none above 10 GiB; this bounds the work on one that claims to be vast. */
const LARGEST_CHUNK = 64 * GIB;

type DeviceItem = ValueOf<typeof devItem>;

const SUPERBLOCK_FAULTS: Record<SuperblockFault, string> = {
  unreadable: "gives a read error",
  zeros: "is all zeros",
  magic: "lacks the btrfs magic",
  checksum: "fails its checksum",
  address: "states another address",
  "block-sizes": "has impossible block sizes",
};

export function checkDevices(audit: Audit): void {
  const { volume, findings } = audit;
  const items = new Map<number, DeviceItem>();
  const cursor = volume.chunkTree.items(keysOf(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM));
  while (cursor.next()) {
    items.set(cursor.item.offset, devItem.read(cursor.item.view, cursor.item.at));
  }
  const inChunks = volume.chunks.all.flatMap((chunk) => chunk.stripes.map(({ devid }) => devid));

  for (const devid of new Set([...items.keys(), ...inChunks, ...volume.members.keys()])) {
    const member = volume.members.get(devid);
    const item = items.get(devid);
    const fault = wholeDeviceFault(audit, devid, member, item);
    if (fault) audit.deviceFaults.set(devid, findings.add(fault));
    if (!member) continue;
    checkSuperblockCopies(audit, member);
    const isUnlisted = cursor.gaps.length === 0 && devid !== REPLACEMENT_DEVID;
    if (item ? !sameBytes(item.uuid, member.superblock.fields.devItem.uuid) : isUnlisted) {
      findings.report(
        "device-unknown",
        { name: displayName(member.device.name) },
        { device: devid },
      );
    }
  }
  checkReplacement(audit);
  for (const chunk of volume.chunks.all) stakeUnreadableData(audit, chunk);
  checkErrorCounters(audit);
}

function wholeDeviceFault(
  { volume }: Audit,
  devid: number,
  member: Member | undefined,
  item: DeviceItem | undefined,
): Problem | undefined {
  const { superblock } = volume;
  const place = { device: devid };
  const isAbsent = ({ devid: id, offset }: DeviceAddress, length: number): boolean => {
    const other = volume.members.get(id);
    return !other || isStale(other, superblock) || offset + length > other.device.size;
  };
  const chunks = volume.chunks.all.filter((chunk) =>
    chunk.stripes.some((stripe) => stripe.devid === devid && isAbsent(stripe, chunk.stripeSize)),
  );
  const unreadable = chunks.filter(
    (chunk) => spareDevices(chunk, (stripe) => isAbsent(stripe, chunk.stripeSize)) < 0,
  );
  const counts = { chunks: chunks.length, unreadable: unreadable.length };

  if (!member) {
    // A dump stands for all devices.
    if (dumpSpaceOf(volume)) return undefined;
    return problem(
      "device-missing",
      { uuid: item ? formatUuid(item.uuid) : "unknown", ...counts },
      place,
    );
  }
  if (isStale(member, superblock)) {
    const facts = { generation: member.superblock.generation, current: superblock.generation };
    return problem("device-stale", { ...facts, ...counts }, place);
  }
  const claimed = (item ?? member.superblock.fields.devItem).totalBytes;
  if (claimed <= member.device.size || superblock.isMetadump) return undefined;
  const own = member.superblock.fields.devItem.totalBytes;
  if (own <= member.device.size && chunks.length === 0) {
    return problem("device-size", { found: claimed, expected: own }, place);
  }
  return problem("device-truncated", { size: member.device.size, claimed, ...counts }, place);
}

/** Finds the data that has no copy left, so that its files can be named. */
function stakeUnreadableData(audit: Audit, chunk: Chunk): void {
  const { deviceFaults, volume } = audit;
  const isData = (chunk.flags & BlockGroupFlag.DATA) !== 0;
  if (!isData || !chunk.stripes.some(({ devid }) => deviceFaults.has(devid))) return;
  const faultAt = ({ devid, offset }: DeviceAddress): Finding | undefined => {
    const member = volume.members.get(devid);
    const isThere =
      member && !isStale(member, volume.superblock) && offset + STRIPE_LENGTH <= member.device.size;
    return isThere ? undefined : deviceFaults.get(devid);
  };
  const { copies, parity } = chunk.profile;
  const length = Math.min(chunk.length, LARGEST_CHUNK);
  for (let address = chunk.start; address < chunk.start + length; address += STRIPE_LENGTH) {
    const faults = Array.from({ length: copies }, (_, copy) =>
      faultAt(chunk.locate(address, copy)),
    );
    if (!faults.every(Boolean)) continue;
    const row =
      parity > 0 ? chunk.stripes.map((_, column) => chunk.locateColumn(address, column)) : [];
    if (parity > 0 && row.filter(faultAt).length <= parity) continue;
    audit.stake(faults[0]!, address, address + STRIPE_LENGTH);
  }
}

function checkSuperblockCopies({ volume, findings }: Audit, member: Member): void {
  const { superblock: best, devid: device } = member;
  const size = best.fields.devItem.totalBytes;
  for (const { offset, superblock, fault } of member.copies) {
    const isFirst = offset === SUPERBLOCK_OFFSETS[0];
    if (!isFirst && (volume.superblock.isMetadump || offset + SUPERBLOCK_SIZE >= size)) continue;
    const isForeign = !fault && !sameBytes(superblock.metadataUuid, best.metadataUuid);
    const state = isForeign ? "belongs to another filesystem" : fault && SUPERBLOCK_FAULTS[fault];
    const generations = { offset, generation: superblock.generation, current: best.generation };
    if (state) {
      findings.report(
        isFirst ? "superblock-damaged" : "superblock-copy",
        { offset, state },
        { device },
      );
    } else if (superblock.generation < best.generation) {
      findings.report(isFirst ? "superblock-outdated" : "superblock-lagging", generations, {
        device,
      });
    }
  }
}

function checkReplacement({ volume, findings }: Audit): void {
  const replacement = lastReplacement(volume);
  if (replacement?.state !== "running") return;
  if (lacksSource(volume, replacement)) {
    findings.report("replacement-source", { source: replacement.source }, { tree: TreeId.DEV });
  } else if (!volume.members.has(REPLACEMENT_DEVID)) {
    findings.report("replacement-missing", undefined);
  }
}

function checkErrorCounters({ volume, findings }: Audit): void {
  const tree = volume.tree(TreeId.DEV);
  const counted = tree && readRange(tree, keysOf(ObjectId.DEV_STATS, KeyType.PERSISTENT_ITEM));
  for (const item of counted?.readable ?? []) {
    if (item.size < devStats.byteLength) continue;
    const counters = devStats.read(item.view, item.at);
    if (Object.values(counters).some(Boolean)) {
      findings.report("device-errors", counters, { device: item.offset });
    }
  }
}

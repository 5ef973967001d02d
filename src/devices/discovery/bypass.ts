/** An offset or a search can lead past the header of md, bcache or LVM, and so behind their backs. */
import { sameBytes } from "../../base/bytes.ts";
import { MIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../accident.ts";
import { openBacking } from "../bcache/cached-device.ts";
import { readBcacheMember, USUAL_DATA_OFFSET, type Backing } from "../bcache/superblock.ts";
import { Layer, unlessDamaged, type Warn } from "../container/layer.ts";
import { unreadCache } from "../container/unread-cache.ts";
import { windowOn } from "../container/window.ts";
import type { Device } from "../device.ts";
import {
  asUnlabelled,
  hasMetadataArea,
  hasMetadataText,
  readPhysicalVolume,
} from "../lvm/physical-volume.ts";
import { VolumeGroup } from "../lvm/volume-group.ts";
import { arrayNameOf } from "../md/array.ts";
import { readMdMember } from "../md/member.ts";
import { partitionDevice } from "../partitions/read-table.ts";
import { blankLike } from "./arrays/adoption.ts";
import type { Caches } from "./caches.ts";
import type { Candidate } from "./discoveries.ts";
import { primarySuperblock } from "./superblock-probe.ts";

/**
 * `stretch` is part of a disk. Gives it as it may be used, or undefined if it is the data of a
 * backing device, which then waits in `caches`.
 */
export async function withoutBypass(
  stretch: Candidate,
  caches: Caches,
  warn: Warn,
): Promise<Candidate | undefined> {
  const { disk, start, table } = stretch.surroundings!;
  const partition = table?.partitions.find(
    (each) => each.start < start && start < each.start + each.size,
  );
  const from = (origin: number): Device => {
    const size = origin === partition?.start ? partition.size : Infinity;
    const name = origin === 0 ? disk.name : `${disk.name}, from byte ${origin}`;
    return windowOn(disk, origin, size, name);
  };
  for (const origin of new Set([partition?.start ?? 0, start - USUAL_DATA_OFFSET])) {
    if (origin < 0 || origin === start) continue;
    const outer = from(origin);
    const member = unlessDamaged(() => readBcacheMember(outer, warn));
    if (member?.role === "backing" && origin + member.dataOffset === start) {
      caches.add(member, { ...stretch, device: outer });
      return undefined;
    }
    if (member?.role === "backing" && member.state !== "detached") {
      const isDirty = member.state === "dirty";
      return behind(stretch, member.layer, isDirty ? [unreadCache("bcache", outer.name)] : []);
    }
    const volume =
      unlessDamaged(() => readPhysicalVolume(outer, warn)) ??
      (hasMetadataArea(outer) || hasMetadataText(outer) ? asUnlabelled(outer, warn) : undefined);
    if (volume && VolumeGroup.among([volume])[0]?.isPlain === false) {
      volume.layer.warn("is bypassed, and its mirrors, caches or snapshots may have newer blocks");
      return behind(stretch, volume.layer, []);
    }
  }
  const bypassed = await bypassedArray(stretch);
  if (bypassed) return { ...stretch, accidents: [...(stretch.accidents ?? []), bypassed] };
  if (start % MIB !== USUAL_DATA_OFFSET) return stretch;
  return withLostSuperblock(stretch, from(start - USUAL_DATA_OFFSET), caches, warn);
}

/** A write to one member is unknown to md, which would then mix it with what the others hold. */
async function bypassedArray({ device, surroundings }: Candidate): Promise<Accident | undefined> {
  const { disk, start, table } = surroundings!;
  const around = table?.partitions.filter(
    (each) => each.start <= start && start < each.start + each.size,
  );
  const member = [...(around ?? []).map((each) => partitionDevice(disk, each)), disk, device]
    .map(readMdMember)
    .find((each) => each && each.memberCount > 1);
  if (!member || !(await primarySuperblock(device))) return undefined;
  const name = displayName(arrayNameOf(member));
  return {
    problem: problem("array-bypassed", { name, member: displayName(member.device.name) }),
    claim: { name: "md", what: `the agreement between the members of the ${name}` },
  };
}

function behind(
  stretch: Candidate,
  { placement }: Layer,
  accidents: readonly Accident[],
): Candidate {
  return {
    ...stretch,
    device: { ...stretch.device, placement },
    surroundings: undefined,
    accidents: [...(stretch.accidents ?? []), ...accidents],
  };
}

/** A cache that has the superblock of this very btrfs device is the cache of `outer`. */
async function withLostSuperblock(
  stretch: Candidate,
  outer: Device,
  caches: Caches,
  warn: Warn,
): Promise<Candidate | undefined> {
  const layer = new Layer("bcache device", outer, warn);
  const own = await primarySuperblock(stretch.device);
  const orphans = caches.orphans();
  const proven = [];
  for (const { set, uuid } of orphans) {
    const { setUuid, setMagic } = set.cache;
    const backing: Backing = {
      role: "backing",
      layer,
      setUuid,
      setMagic,
      isSound: false,
      uuid,
      dataOffset: USUAL_DATA_OFFSET,
      state: "dirty",
    };
    const overNothing = { ...backing, layer: layer.on(blankLike(outer)) };
    const cached = await primarySuperblock(openBacking(overNothing, () => set).device);
    if (!own || !cached || cached.generation < own.generation) continue;
    if (sameBytes(cached.fields.devItem.uuid, own.fields.devItem.uuid)) proven.push(backing);
  }
  if (proven.length === 1) {
    caches.add(proven[0]!, { ...stretch, device: outer });
    return undefined;
  }
  if (orphans.length === 0) return stretch;
  const damage = "the device has lost its bcache superblock, which would say which are its own";
  return behind(stretch, layer, [unreadCache("bcache", outer.name, damage)]);
}

/**
 * Compares chunks with device extents, device items and the superblock.
 * Needs: the damage in each tree. Leaves: findings only.
 */
import { formatUuid, sameBytes } from "../../base/bytes.ts";
import type { Report } from "../../checker/catalogue.ts";
import {
  BlockGroupFlag,
  chunkItem,
  chunkItemSize,
  chunkStripe,
  devExtent,
  devItem,
} from "../../ondisk/device-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import type { ValueOf } from "../../ondisk/layout.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Chunk, DeviceAddress } from "../../volume/chunk.ts";
import type { Audit } from "../audit.ts";
import { placeOf } from "../item-place.ts";

type Devices = ReadonlyMap<number, ValueOf<typeof devItem>>;

export function checkChunks(audit: Audit): void {
  const items = audit.itemsOf(TreeId.CHUNK, "the chunk tree against the devices");
  const devices: Devices = new Map(
    items
      ?.filter((item) => item.type === KeyType.DEV_ITEM)
      .map((item) => [item.offset, devItem.read(item.view, item.at)]),
  );
  if (items) {
    const report = audit.reportAbout(TreeId.CHUNK);
    const chunks = items.filter((item) => item.type === KeyType.CHUNK_ITEM);
    checkChunkItems(chunks, devices, report);
    checkSystemChunks(chunks, audit.volume.superblock, report);
    checkDeviceTotals(devices, audit.volume.superblock, report);
  }
  const extents = audit.itemsOf(TreeId.DEV, "device extents");
  if (!extents) return;
  const report = audit.reportAbout(TreeId.CHUNK, TreeId.DEV);
  checkDeviceExtents(
    audit,
    extents.filter((item) => item.type === KeyType.DEV_EXTENT),
    devices,
    report,
  );
}

/** Chunks do not overlap, and each stripe names a device of the filesystem. */
function checkChunkItems(chunks: readonly ItemView[], devices: Devices, report: Report): void {
  let previousEnd = 0;
  for (const item of chunks) {
    const { view, at, offset: start } = item;
    if (start < previousEnd) report("chunk-overlap", { start, previousEnd }, placeOf(item));
    previousEnd = start + chunkItem.length.get(view, at);
    for (let index = 0; index < chunkItem.stripeCount.get(view, at); index++) {
      const { devid, deviceUuid } = chunkStripe.read(view, at + chunkItemSize(index));
      const device = devices.get(Number(devid));
      if (device && sameBytes(device.uuid, deviceUuid)) continue;
      report("chunk-device", { devid, uuid: formatUuid(deviceUuid) }, placeOf(item));
    }
  }
}

/** The superblock repeats the system chunks, since the chunk tree lies in them. */
function checkSystemChunks(
  chunks: readonly ItemView[],
  superblock: Superblock,
  report: Report,
): void {
  const mapping = (view: DataView, at: number, size: number): string => {
    const { length, type } = chunkItem.read(view, at);
    const stripes = Buffer.from(view.buffer, view.byteOffset + at, size).subarray(
      chunkItem.byteLength,
    );
    return [length, type, stripes.toString("hex")].join();
  };
  const listed = new Map(
    superblock
      .systemChunks()
      .entries.map(({ key, at, size }) => [Number(key.offset), mapping(superblock.view, at, size)]),
  );
  for (const item of chunks) {
    const { view, at, size, offset: start } = item;
    const copy = listed.get(start);
    listed.delete(start);
    if (copy === undefined && (chunkItem.type.low(view, at) & BlockGroupFlag.SYSTEM) === 0) {
      continue;
    }
    if (copy === mapping(view, at, size)) continue;
    const fault = copy ? "differs from its copy in the superblock" : "is not in the superblock";
    report("system-chunk", { start, fault }, placeOf(item));
  }
  for (const start of listed.keys()) {
    report("system-chunk", { start, fault: "is not in the chunk tree" });
  }
}

function checkDeviceTotals(devices: Devices, superblock: Superblock, report: Report): void {
  const { deviceCount, totalBytes } = superblock.fields;
  if (Number(deviceCount) !== devices.size) {
    report("superblock-device-count", { found: deviceCount, expected: devices.size });
  }
  const own = [...devices.values()].filter(({ fsid }) => sameBytes(fsid, superblock.metadataUuid));
  const expected = own.reduce((sum, device) => sum + device.totalBytes, 0n);
  if (totalBytes < expected) report("superblock-total-bytes", { found: totalBytes, expected });
}

/** Each stripe of each chunk has one device extent, and those add up to what the device has used. */
function checkDeviceExtents(
  audit: Audit,
  extents: readonly ItemView[],
  devices: Devices,
  report: Report,
): void {
  const stripes = new Map<string, { chunk: Chunk; place: DeviceAddress }>(
    audit.volume.chunks.all.flatMap((chunk) =>
      chunk.stripes.map((place) => [`${place.devid} ${place.offset}`, { chunk, place }] as const),
    ),
  );
  const used = new Map<number, number>();
  for (const { chunk, place } of stripes.values()) {
    used.set(place.devid, (used.get(place.devid) ?? 0) + chunk.stripeSize);
  }
  for (const [device, { bytesUsed: found }] of devices) {
    const expected = used.get(device) ?? 0;
    if (Number(found) !== expected) report("device-bytes-used", { found, expected }, { device });
  }

  let previous = { device: -1, end: 0 };
  for (const item of extents) {
    const { objectid: device, offset: start } = item;
    const { chunkOffset, length } = devExtent.read(item.view, item.at);
    const place = { ...placeOf(item), device };
    const end = start + Number(length);
    const chunk = stripes.get(`${device} ${start}`)?.chunk;
    stripes.delete(`${device} ${start}`);
    const size = devices.get(device)?.totalBytes;
    if (!chunk) {
      report("device-extent-orphan", { start, chunk: chunkOffset }, place);
    } else if (Number(chunkOffset) !== chunk.start) {
      report(
        "device-extent-mismatch",
        { field: "chunk", found: chunkOffset, expected: chunk.start },
        place,
      );
    } else if (Number(length) !== chunk.stripeSize) {
      report(
        "device-extent-mismatch",
        { field: "length", found: length, expected: chunk.stripeSize },
        place,
      );
    } else if (size !== undefined && end > size) {
      report("device-extent-past-end", { end, size }, place);
    } else if (device === previous.device && start < previous.end) {
      report("device-extents-overlap", { start, previousEnd: previous.end }, place);
    }
    previous = { device, end: chunk ? start + chunk.stripeSize : 0 };
  }
  for (const { chunk, place } of stripes.values()) {
    report(
      "device-extent-missing",
      { chunk: chunk.start, start: place.offset },
      { device: place.devid },
    );
  }
}

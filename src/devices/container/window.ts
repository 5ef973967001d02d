import { memberIn, type Device } from "../device.ts";

/** A stretch of another device, cut off where that one ends. What lies before its start cannot be read. */
export function windowOn(base: Device, start: number, length: number, name = base.name): Device {
  const size = Math.max(0, Math.min(length, base.size - start));
  const { placement } = base;
  const holds = (offset: number, count: number): boolean =>
    offset >= Math.max(0, -start) && offset + count <= size;
  return {
    name,
    size,
    placement: "path" in placement ? { ...placement, offset: placement.offset + start } : placement,
    holeAt: (offset) =>
      holds(offset, 0) ? Math.min(base.holeAt?.(start + offset) ?? 0, size - offset) : 0,
    alternatives: base.alternatives,
    memberAt: (offset, alternative) => memberIn(base, start + offset, alternative),
    placeOf: (offset, count) =>
      holds(offset, count) ? base.placeOf?.(start + offset, count) : undefined,
    read: (target, offset, alternative) =>
      holds(offset, target.length) ? base.read(target, start + offset, alternative) : "past-end",
    close() {},
  };
}

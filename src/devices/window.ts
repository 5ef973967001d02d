import type { Device } from "./device.ts";

/** A stretch of another device, cut off where that one ends. */
export function windowOn(base: Device, start: number, length: number, name = base.name): Device {
  const size = Math.max(0, Math.min(length, base.size - start));
  const { placement } = base;
  return {
    name,
    size,
    placement: "path" in placement ? { ...placement, offset: placement.offset + start } : placement,
    holeAt: (offset) => Math.min(base.holeAt?.(start + offset) ?? 0, Math.max(size - offset, 0)),
    alternatives: base.alternatives,
    read: (target, offset, alternative) =>
      offset >= 0 && offset + target.length <= size
        ? base.read(target, start + offset, alternative)
        : "past-end",
    close() {},
  };
}

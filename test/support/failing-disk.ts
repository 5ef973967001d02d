import { onTestFinished, vi } from "vitest";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { DiskGuard } from "../../src/devices/host/disk-guard.ts";

const SLOW_READ_MS = 3000;

/**
 * A disk that fails in `bad` and is slow in `slow`, which may both grow, or `isGone` altogether.
 * `device` is that disk under the read policy. `reads` and `failures` list what reached the disk.
 */
export function failingDisk(sound, policy = new DiskGuard()) {
  const disk = {
    bad: new IntervalSet(),
    slow: new IntervalSet(),
    isGone: false,
    reads: [],
    failures: [],
    onRead: () => {},
  };
  const read = (target, offset) => {
    const range = [offset, offset + target.length];
    disk.reads.push(range);
    disk.onRead(range);
    if (disk.slow.overlaps(...range)) passTime(SLOW_READ_MS);
    if (!disk.isGone && !disk.bad.overlaps(...range)) return sound.read(target, offset);
    disk.failures.push(range);
    return "io-error";
  };
  const { name, size, placement } = sound;
  const device = policy.guard({ name, size, placement, read, close() {} });
  return Object.assign(disk, { device, policy });
}

/** Moves the clock on without waiting. */
function passTime(milliseconds) {
  const before = vi.isMockFunction(performance.now)
    ? performance.now.getMockImplementation()
    : performance.now.bind(performance);
  const clock = vi.spyOn(performance, "now").mockImplementation(() => before() + milliseconds);
  onTestFinished(() => clock.mockRestore());
}

/** The most reads of `reads` that asked for any one sector of `ranges`. */
export function mostTries(reads, ranges) {
  let most = 0;
  for (const [start, end] of ranges) {
    for (let at = start; at < end; at += 4096) {
      most = Math.max(most, reads.filter(([from, to]) => from <= at && at < to).length);
    }
  }
  return most;
}

export function bytesReadTwice(reads) {
  const total = reads.reduce((sum, [start, end]) => sum + end - start, 0);
  return total - new IntervalSet(reads).total;
}

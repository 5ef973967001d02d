import { execFileSync } from "node:child_process";
import { truncateSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { withLoopDevices } from "../../images/kernel.ts";
import { FileDevice } from "../../src/devices/host/file-device.ts";
import { kernelTest } from "../support/oracles.ts";
import { devicesAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

function fileWith(content) {
  const path = join(scratchFolder(), "disk.img");
  writeFileSync(path, content);
  return path;
}

test("a read is whole, or says that it is past the end", () => {
  const [device] = devicesAt([fileWith("0123456789")]);
  const target = Buffer.alloc(4);
  expect(device.read(target, 6)).toBeUndefined();
  expect(target.toString()).toBe("6789");
  for (const offset of [7, -1, NaN, 2 ** 64]) expect(device.read(target, offset)).toBe("past-end");
  truncateSync(device.name, 8);
  expect(device.read(target, 6)).toBe("past-end");
});

test("a device is open for reading only", () => {
  const [device] = devicesAt([fileWith("precious")]);
  expect(() => writeSync(device.descriptor, "x")).toThrow("EBADF");
});

test("a named pipe is refused, not waited for", () => {
  const path = join(scratchFolder(), "pipe");
  execFileSync("mkfifo", [path]);
  expect(() => FileDevice.open(path)).toThrow("neither an image file nor a block device");
});

kernelTest("a block device has its size and its bytes", () => {
  const content = Buffer.alloc(2049 * 512, "abcdefg");
  withLoopDevices([fileWith(content)], ([loop]) => {
    const device = FileDevice.open(loop);
    const tail = Buffer.alloc(700);
    const failure = device.read(tail, content.length - tail.length);
    device.close();
    expect([device.size, failure]).toEqual([content.length, undefined]);
    expect(tail).toEqual(content.subarray(-tail.length));
  });
});

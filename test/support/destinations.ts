import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { run } from "../../images/kernel.ts";
import { scratchFolder } from "./scratch.ts";

/** A new filesystem, mounted until the test ends. `mount` takes a device and a folder. */
export function mountedDestination(mkfs, size, mount = "mount") {
  const folder = scratchFolder();
  const [image, point] = [join(folder, "image"), join(folder, "mount")];
  run("truncate", "-s", size, image);
  const loop = run("losetup", "--find", "--show", image).trim();
  onTestFinished(() => void run("losetup", "--detach", loop));
  run(...mkfs.split(" "), loop);
  mkdirSync(point);
  run(...mount.split(" "), loop, point);
  onTestFinished(() => void run("umount", point));
  return point;
}

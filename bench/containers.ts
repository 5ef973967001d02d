/** Copies of the benchmark's images inside containers. Each is made once, and kept. */
import { execFileSync } from "node:child_process";
import { existsSync, renameSync, statSync, truncateSync } from "node:fs";
import { MiB, run } from "../images/kernel.ts";

const makers = {
  gpt(image: string, path: string): void {
    run("dd", `if=${image}`, `of=${path}`, "bs=1M", "seek=1", "conv=sparse");
    truncateSync(path, statSync(image).size + 3 * MiB);
    execFileSync("sfdisk", ["--quiet", "--wipe=never", path], { input: "label: gpt\n2048,\n" });
  },
  qcow2(image: string, path: string): void {
    run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", image, path);
  },
};

export type Container = keyof typeof makers;

export function imageInside(container: Container, image: string): string {
  const path = `${image}.${container}`;
  if (existsSync(path)) return path;
  console.error(`Building ${path}`);
  makers[container](image, `${path}.part`);
  renameSync(`${path}.part`, path);
  return path;
}

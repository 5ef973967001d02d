/** Has Linux write the stack samples under qemu: `npx tsx images/stacks/make.ts KERNEL [RECIPE...]`. */
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, copyFileSync, cpSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { GIB } from "../../src/base/numbers.ts";
import { put } from "../content.ts";
import { createDevice, run, withScratchFolder } from "../kernel.ts";
import { packStack } from "./archive.ts";
import { PATTERNS } from "./patterns.ts";

/** Besides busybox, whose own dd, cp and tar know nothing of holes. */
const PROGRAMS = "lvm dmsetup mdadm make-bcache losetup dd cp tar".split(" ");
const MODULES = (
  "virtio_pci virtio_blk loop crc32c_generic linear raid0 raid1 raid10 raid456 bcache dm-raid " +
  "dm-mirror dm-snapshot dm-thin-pool dm-cache-smq dm-writecache dm-integrity dm-zero dm-delay"
).split(" ");
const PATIENCE_MS = 30 * 60_000;
const here = fileURLToPath(new URL(".", import.meta.url));

function copyInto(root: string, path: string, source = path): void {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  copyFileSync(source, join(root, path));
}

function addPrograms(root: string): void {
  const pathOf = (program: string): string => run("which", program).trim();
  copyInto(root, "/bin/busybox", pathOf("busybox"));
  for (const program of PROGRAMS) {
    copyInto(root, `/host/${program}`, pathOf(program));
    for (const library of run("ldd", pathOf(program)).match(/\/\S+/g)!) copyInto(root, library);
  }
}

/** Numbered in the order in which they must be loaded. */
function addModules(root: string, kernel: string, version: string): void {
  run("depmod", "--basedir", kernel, version);
  const steps = run("modprobe", "-d", kernel, "-S", version, "--show-depends", "-a", ...MODULES);
  [...new Set(steps.match(/(?<=^insmod )\S+/gm))].forEach((module, index) =>
    copyInto(root, `/modules/${String(index).padStart(3, "0")}.ko`, module),
  );
}

function recipeNames(): string[] {
  return readdirSync(join(here, "recipes")).flatMap(
    (file) => readFileSync(join(here, "recipes", file), "utf8").match(/(?<=^recipe_)\w+/gm) ?? [],
  );
}

/** Gives the folder of all that the recipes kept. */
function boot(kernel: string, recipes: readonly string[], folder: string): string {
  const [version] = readdirSync(join(kernel, "lib/modules"));
  const root = join(folder, "root");
  addPrograms(root);
  addModules(root, kernel, version!);
  copyInto(root, "/init", join(here, "guest.sh"));
  chmodSync(join(root, "init"), 0o755);
  cpSync(join(here, "recipes"), join(root, "recipes"), { recursive: true });
  put(join(root, "chosen"), recipes.join(" "));
  for (const [name, bytes] of Object.entries(PATTERNS)) put(join(root, "patterns", name), bytes);
  execFileSync("sh", ["-c", "find . | cpio --quiet -o -H newc > ../initrd"], { cwd: root });

  const output = createDevice(folder, 1, 4 * GIB);
  const flags = [
    ..."-nodefaults -nic none -display none -serial stdio -no-reboot -m 1500".split(" "),
    ...["-kernel", join(kernel, "boot", `vmlinuz-${version}`), "-initrd", join(folder, "initrd")],
    ...["-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off cryptomgr.notests"],
    ...["-drive", `file=${output},format=raw,if=virtio,cache=unsafe`],
  ];
  const { error } = spawnSync("qemu-system-x86_64", flags, {
    stdio: ["ignore", "inherit", "inherit"],
    timeout: PATIENCE_MS,
  });
  if (error) throw error;
  run("tar", "-xf", output, "-C", folder);
  return join(folder, "kept");
}

const [kernel, ...chosen] = process.argv.slice(2);
const known = recipeNames();
if (!kernel || chosen.some((name) => !known.includes(name))) {
  throw new Error(`Give the folder of an unpacked kernel package, and any of: ${known.join(" ")}`);
}
withScratchFolder((folder) => {
  const kept = boot(resolve(kernel), chosen.length > 0 ? chosen : known, folder);
  for (const name of readdirSync(kept)) {
    if (name.endsWith(".failed")) process.exitCode = 1;
    else console.log(`${name}: ${packStack(name, join(kept, name))} bytes`);
  }
});

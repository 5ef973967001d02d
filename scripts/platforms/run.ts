/**
 * `npm run test:platforms [-- [--no-build] TARGET...]`: makes the executables, and holds each to what the
 * built program does here. Needs Debian or its kin on x64, and npm's registry.
 */
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { unpackSample } from "../../images/archive.ts";
import { writeAt } from "../../images/content.ts";
import { FileDevice } from "../../src/devices/host/file-device.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { Volume } from "../../src/volume/volume.ts";
import { TARGETS, type Target } from "../executable/executable.ts";
import { PROJECT, run } from "../programs.ts";
import { awkwardFilesystem } from "./awkward-names.ts";
import { COMMON_TRIALS, LINUX_TRIALS } from "./common-trials.ts";
import { Host, installTools, isRoot } from "./hosts.ts";
import { WINDOWS_TRIALS } from "./windows-trials.ts";

const ENCRYPT =
  "reencrypt --encrypt --batch-mode --force-offline-reencrypt --disable-locks --resilience none " +
  "--pbkdf argon2id --pbkdf-memory 1024 --pbkdf-force-iterations 4 --key-file key --header header locked.img";

async function makeInputs(folder: string): Promise<void> {
  for (const name of ["basic", "legacy", "mixed", "node64k"]) {
    unpackSample(name, join(folder, name));
  }
  awkwardFilesystem(folder);
  for (const copy of ["damaged.img", "locked.img", "packed.img"]) {
    run("cp", ["--sparse=always", "mixed/dev1.img", copy], { cwd: folder });
  }
  run("xz", ["-0", "packed.img"], { cwd: folder });
  writeFileSync(join(folder, "key"), "correct horse");
  run("cryptsetup", ENCRYPT.split(" "), { cwd: folder });
  await loseExtentTree(join(folder, "damaged.img"));
}

async function loseExtentTree(image: string): Promise<void> {
  const device = FileDevice.open(image);
  const volume = await Volume.open([device]);
  const { address } = volume.tree(TreeId.EXTENT)!.rootPointer;
  const chunk = volume.chunks.find(address)!;
  for (let copy = 0; copy < chunk.profile.copies; copy++) {
    writeAt(image, chunk.locate(address, copy).offset, new Uint8Array(volume.superblock.nodeSize));
  }
  device.close();
}

const words = process.argv.slice(2);
const named = words.filter((word) => word !== "--no-build");
const targets = (named.length > 0 ? named : Object.keys(TARGETS)) as Target[];
if (!targets.every((target) => Object.hasOwn(TARGETS, target))) {
  console.error(
    `Usage: npm run test:platforms -- [--no-build] [${Object.keys(TARGETS).join("|")}]...`,
  );
  process.exit(2);
}
installTools();
if (!words.includes("--no-build")) {
  run(process.execPath, ["--import=tsx", "scripts/dist.ts", ...targets], { cwd: PROJECT });
}
if (!isRoot) {
  console.log("Without root, the mount is not tried, and a file stands for the raw disk.");
}

const scratch = mkdtempSync(join(tmpdir(), "btrfs-doctor-platforms-"));
const reference = new Host("reference", scratch);
const counts = { passed: 0, failed: 0 };
try {
  await makeInputs(join(scratch, "in"));
  const expected = new Map<string, unknown>();
  for (const [title, trial] of Object.entries({ ...COMMON_TRIALS, ...LINUX_TRIALS })) {
    expected.set(title, await trial(reference));
  }
  for (const target of targets) {
    const host = new Host(target, scratch);
    if (host.isWindows) run("winecfg", ["-v", "win10"], { env: host.environment });
    const trials = { ...COMMON_TRIALS, ...(host.isWindows ? WINDOWS_TRIALS : LINUX_TRIALS) };
    for (const [title, trial] of Object.entries(trials)) {
      try {
        assert.deepEqual(await trial(host), expected.get(title));
        console.log(`ok      ${target}: ${title}`);
        counts.passed++;
      } catch (error) {
        console.log(`FAILED  ${target}: ${title}\n${String(error)}`);
        counts.failed++;
      }
    }
  }
} finally {
  // It waits for the server of this run's own prefix.
  spawnSync("wineserver", ["--wait"], { env: reference.environment });
  run("sh", ["-c", 'chmod -R u+rwX "$0"; rm -rf --one-file-system "$0"', scratch], {});
}
console.log(`${counts.passed} passed, ${counts.failed} failed`);
process.exitCode = counts.failed > 0 ? 1 : 0;

/** V8 compiles a function at its first call, so the short jobs are run before its bytecode is saved. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bytecode, loadBundle } from "../bin/load-bundle.js";
import { unpackSample } from "../images/archive.ts";

const folder = mkdtempSync(join(tmpdir(), "btrfs-doctor-build-"));
try {
  const { script, main } = loadBundle();
  const devices = unpackSample("raid1", folder);
  await main(["check", ...devices]);
  await main(["dump-tree", "-t", "root", ...devices]);
  await main(["cat", ...devices, "data/photo.bin"]);
  writeFileSync(bytecode, script.createCachedData());
} finally {
  rmSync(folder, { recursive: true });
}

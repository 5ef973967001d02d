import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** An empty folder that goes away when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "btrfs-doctor-test-"));
  onTestFinished(() => remove(folder));
  return folder;
}

let shared;

/** A folder for what the tests of one file only read. */
export function sharedFolder() {
  return (shared ??= mkdtempSync(join(tmpdir(), "btrfs-doctor-test-")));
}

export function removeSharedFolder() {
  if (shared) remove(shared);
  shared = undefined;
}

function remove(folder) {
  try {
    rmSync(folder, { recursive: true });
  } catch {
    // Restored trees hold unwritable folders and paths too long for node:fs.
    execFileSync("sh", ["-c", 'chmod -R u+rwX "$0"; rm -rf "$0"', folder]);
  }
}

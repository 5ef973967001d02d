import { execFileSync } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** An empty folder that goes away when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "btrfs-doctor-test-"));
  // Restored trees hold unwritable folders and paths too long for node:fs.
  onTestFinished(() => {
    execFileSync("sh", ["-c", 'chmod -R u+rwX "$0"; rm -rf "$0"', folder]);
  });
  return folder;
}

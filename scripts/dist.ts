/** `npm run dist [-- x64|arm64]`: the archive to carry to a machine with no Node and no network. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fetchNode, PROJECT } from "./programs.ts";
import { BUNDLED_NODE, makeRescueArchive } from "./rescue-archive.ts";

const ARCHITECTURES = ["x64", "arm64"];

const architecture = process.argv[2] ?? process.arch;
if (!ARCHITECTURES.includes(architecture)) {
  console.error(`Usage: npm run dist -- ${ARCHITECTURES.join("|")}`);
  process.exit(2);
}
const scratch = mkdtempSync(join(tmpdir(), "btrfs-doctor-dist-"));
try {
  const node = fetchNode(BUNDLED_NODE, architecture, scratch);
  console.log(makeRescueArchive(PROJECT, { node, architecture, scratch }));
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

/** `npm run dist [-- WHAT...]`: what to carry to a machine with no Node and no network, in release/. */
import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { makeExecutables, TARGETS, type Target } from "./executable/executable.ts";
import { BUNDLED_NODE, fetchNode, RELEASE } from "./programs.ts";
import { makeRescueArchive } from "./rescue-archive.ts";

/** A processor by itself names the archive for Linux. */
const ARCHIVES = ["x64", "arm64"];
const CHECKSUMS = "SHA256SUMS";

const executables = Object.keys(TARGETS) as Target[];
const wanted = process.argv[2] ? process.argv.slice(2) : [...executables, process.arch];
const known = [...executables, ...ARCHIVES];
if (!wanted.every((word) => known.includes(word))) {
  console.error(`Usage: npm run dist -- [${known.join("|")}]...`);
  process.exit(2);
}
const isWanted = (word: string): boolean => wanted.includes(word);

mkdirSync(RELEASE, { recursive: true });
const scratch = mkdtempSync(join(tmpdir(), "btrfs-doctor-dist-"));
try {
  const targets = executables.filter(isWanted);
  const made = targets.length > 0 ? await makeExecutables(RELEASE, targets, scratch) : [];
  for (const architecture of ARCHIVES.filter(isWanted)) {
    const node = fetchNode(BUNDLED_NODE, architecture, scratch);
    made.push(makeRescueArchive(RELEASE, { node, architecture, scratch }));
  }
  const files = readdirSync(RELEASE).filter((file) => file !== CHECKSUMS);
  const digestOf = (file: string): string =>
    createHash("sha256")
      .update(readFileSync(join(RELEASE, file)))
      .digest("hex");
  writeFileSync(
    join(RELEASE, CHECKSUMS),
    files.map((file) => `${digestOf(file)}  ${file}\n`).join(""),
  );
  console.log([...made, join(RELEASE, CHECKSUMS)].join("\n"));
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

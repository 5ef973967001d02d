/** One archive that holds the built program, its packages and Node. */
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import manifest from "../package.json" with { type: "json" };
import { PROJECT, QUIET_NPM, run } from "./programs.ts";

export const BUNDLED_NODE = 22;

/** It needs no PATH: readlink is called only if the launcher is reached through a symlink. */
const LAUNCHER = `#!/bin/sh
self=$0
if [ -L "$self" ]; then self=$(readlink -f "$self"); fi
case $self in */*) here=\${self%/*} ;; *) here=. ;; esac
exec "$here/node/bin/node" "$here/bin/btrfs-doctor.js" "$@"
`;

export interface Ingredients {
  /** As `fetchNode` gives it. */
  readonly node: string;
  readonly architecture: string;
  /** A folder to work in. */
  readonly scratch: string;
}

/** Gives the path of the archive, which it puts in `folder`. */
export function makeRescueArchive(folder: string, ingredients: Ingredients): string {
  const { node, architecture, scratch } = ingredients;
  const name = `${manifest.name}-${manifest.version}-linux-${architecture}`;
  const top = join(scratch, name);
  mkdirSync(top);
  const own = ["package.json", "package-lock.json", "README.md", "LICENSE", "docs"];
  for (const part of [...manifest.files, ...own]) {
    cpSync(join(PROJECT, part), join(top, part), { recursive: true });
  }
  const platform = ["--os=linux", `--cpu=${architecture}`, "--libc=glibc"];
  // FAT, which many sticks have, holds no symlinks.
  const flags = ["--omit=dev", "--ignore-scripts", "--no-bin-links", ...platform, ...QUIET_NPM];
  run("npm", ["ci", ...flags], { cwd: top });
  writeFileSync(join(top, "THIRD-PARTY.txt"), licenceList(top));
  rmSync(join(top, "package-lock.json"));
  cpSync(node, join(top, "node"), { recursive: true });
  writeFileSync(join(top, manifest.name), LAUNCHER, { mode: 0o755 });

  const archive = resolve(folder, `${name}.tar.gz`);
  run("tar", ["-c", "-I", "gzip -1", "-f", archive, "--owner=0", "--group=0", name], {
    cwd: scratch,
  });
  return archive;
}

function licenceList(top: string): string {
  const installed = JSON.parse(readFileSync(join(top, "node_modules/.package-lock.json"), "utf8"));
  const packages: Record<string, { version: string; license?: string }> = installed.packages;
  const lines = Object.entries(packages).map(([place, { version, license }]) => {
    const texts = readdirSync(join(top, place))
      .filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
      .map((file) => `${place}/${file}`);
    const where = texts.length > 0 ? texts.join(", ") : `declared in ${place}/package.json`;
    return `${relative("node_modules", place)} ${version}: ${license ?? "its own terms"}; ${where}`;
  });
  return [
    "Beside btrfs-doctor (see LICENSE), this folder holds these, under their own licences.",
    "",
    "Node.js and the libraries inside it: node/LICENSE",
    "Preact, which is part of dist/browse-page.js: MIT; at the top of that file",
    ...lines,
    "",
  ].join("\n");
}

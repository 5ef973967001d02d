/** One archive that holds the built program, its packages and Node. */
import { cpSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { licenceTexts } from "./licences.ts";
import { installPackages, PROJECT, run } from "./programs.ts";
import manifest from "../package.json" with { type: "json" };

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
  const own = ["README.md", "CONTRIBUTING.md", "LICENSE", "docs"];
  for (const part of [...manifest.files, ...own]) {
    cpSync(join(PROJECT, part), join(top, part), { recursive: true });
  }
  installPackages(top, "linux", architecture);
  writeFileSync(join(top, "THIRD-PARTY.txt"), licenceTexts(top, node));
  rmSync(join(top, "package-lock.json"));
  cpSync(node, join(top, "node"), { recursive: true });
  writeFileSync(join(top, manifest.name), LAUNCHER, { mode: 0o755 });

  const archive = resolve(folder, `${name}.tar.gz`);
  run("tar", ["-c", "-I", "gzip -1", "-f", archive, "--owner=0", "--group=0", name], {
    cwd: scratch,
  });
  return archive;
}

/** A filesystem whose names Linux takes, and Windows or a Mac would misread. It needs mkfs.btrfs. */
import { linkSync, mkdirSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { bytesOf, fromText, type ByteString } from "../../src/base/byte-string.ts";
import { MIB } from "../../src/base/numbers.ts";
import { run } from "../programs.ts";

/** Each is a file in names/, and holds its own name. */
export const AWKWARD_NAMES: readonly ByteString[] = [
  ...["..\\..\\outside.txt", "a.txt", "a.txt:stream", "a.txt%3Astream", "a.txt.", "a.txt "],
  ...["C:", "what?", "tab\t", "NUL", "aux.c", "README", "Readme", "readme", "caf\xe9", "caf\xe8"],
  ...["caf\u00e9", "cafe\u0301", "CAF\u00c9", `:${"語".repeat(84)}`].map(fromText),
  ...[":".repeat(255), ".BTRFS-DOCTOR-PARTIAL-1"],
];

/** Gives the path of the image. */
export function awkwardFilesystem(folder: string): string {
  const [top, image] = [join(folder, "awkward"), join(folder, "awkward.img")];
  const deep = join(top, `${"long ".repeat(30)}é/`.repeat(8));
  for (const each of ["names", "Folder", "folder", "..\\up"]) {
    mkdirSync(join(top, each), { recursive: true });
    if (each !== "names") writeFileSync(join(top, each, "inside.txt"), each);
  }
  for (const name of AWKWARD_NAMES) {
    writeFileSync(bytesOf(`${fromText(top)}/names/${name}`), bytesOf(name));
  }
  mkdirSync(deep, { recursive: true });
  writeFileSync(join(deep, "deep.txt"), "deep");
  symlinkSync("..\\..", join(top, "link"));
  linkSync(join(top, "..\\up/inside.txt"), join(top, "hard:link"));
  writeFileSync(image, "");
  truncateSync(image, 128 * MIB);
  run("mkfs.btrfs", ["--quiet", "--rootdir", top, image], {});
  return image;
}

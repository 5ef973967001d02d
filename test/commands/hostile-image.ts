import { isUtf8 } from "node:buffer";
import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { flatten } from "../../src/commands/cli/command.ts";
import { loadCommands } from "../../src/commands/command-list.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { regular } from "../support/damage.ts";
import { sample } from "../support/sample.ts";

/** Escape, a line that would pass for ours, the one-byte CSI, a reversal of the text, and DEL. */
export const NASTY = "\x1b[2J\nFORGED\u009b\u202e\x7f'\r";
const RAW = /(?![\n\t])[\p{Cc}\p{Bidi_Control}]|^FORGED/mu;

/** Each is as long as the name that it replaces, so only the name hashes go wrong. */
const RENAMES = [
  ["photo.bin", "\x1b\xc2\x9b\xe2\x80\xae\xff\r\x7f"],
  ["monday", "\x1b\xc2\x9b\xff\r\x07"],
];

export async function hostileImage() {
  const image = await sample("basic");
  const extent = regular(image);
  const data = fileExtent.diskBytenr.get(extent.view, extent.at);
  for (const { address } of [TreeId.FS, TreeId.ROOT].flatMap((tree) => image.blocksOf(tree))) {
    image.editBlock(address, (bytes) => {
      const text = Buffer.from(bytes).toString("latin1");
      const renamed = RENAMES.reduce((all, [from, to]) => all.replaceAll(from, to), text);
      bytes.set(Buffer.from(renamed, "latin1"));
    });
  }
  image.writeLogical(data, new Uint8Array(4096));
  image.editSuperblock({ label: Buffer.concat([Buffer.from(NASTY), Buffer.of(0xff)]) });
  const disk = join(image.folder, NASTY);
  renameSync(image.paths[0], disk);
  const physical = image.pristine.chunks.find(data).locate(data, 0).offset;
  const snapshot = image.inodeOf("snapshots/monday").subvolume;
  return { image, disk, data, physical, snapshot, inode: image.inodeOf("data/photo.bin").inode };
}

export async function commands() {
  const entries = [...flatten(await loadCommands())].filter(({ entry }) => "run" in entry);
  return entries.map(({ words, entry }) => ({ name: words.join(" "), options: entry.options }));
}

export function expectText({ bytes, stdout, stderr }, what) {
  expect(isUtf8(bytes), what).toBe(true);
  expect
    .soft(RAW.exec(stdout + stderr)?.input.match(new RegExp(`.*(${RAW.source})`, "mu"))[0], what)
    .toBe(undefined);
}

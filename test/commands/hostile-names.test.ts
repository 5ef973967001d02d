import { isUtf8 } from "node:buffer";
import { execFileSync } from "node:child_process";
import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { flatten } from "../../src/commands/cli/command.ts";
import { loadCommands } from "../../src/commands/command-list.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { regular } from "../support/damage.ts";
import { ask } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";

/** Escape, a line that would pass for ours, the one-byte CSI, a reversal of the text, and DEL. */
const NASTY = "\x1b[2J\nFORGED\u009b\u202e\x7f'\r";
const RAW = /(?![\n\t])[\p{Cc}\p{Bidi_Control}]|^FORGED/mu;

/** Each is as long as the name that it replaces, so only the name hashes go wrong. */
const RENAMES = [
  ["photo.bin", "\x1b\xc2\x9b\xe2\x80\xae\xff\r\x7f"],
  ["monday", "\x1b\xc2\x9b\xff\r\x07"],
];

async function hostileImage() {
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

async function commands() {
  const entries = [...flatten(await loadCommands())].filter(({ entry }) => "run" in entry);
  return entries.map(({ words, entry }) => ({ name: words.join(" "), options: entry.options }));
}

function expectText({ bytes, stdout, stderr }, what) {
  expect(isUtf8(bytes), what).toBe(true);
  expect
    .soft(RAW.exec(stdout + stderr)?.input.match(new RegExp(`.*(${RAW.source})`, "mu"))[0], what)
    .toBe(undefined);
}

test("names, labels and device paths stay text in every command, and in its JSON", async () => {
  const { image, disk, data, physical, snapshot, inode } = await hostileImage();
  const at = (name) => join(image.folder, `${name}${NASTY}`);
  const uses = {
    disks: [[disk, at("absent")]],
    check: [
      ["--check-data-csum", disk],
      ["--repair", "--dry-run", disk],
    ],
    restore: [
      ["-D", "-s", disk],
      ["-l", disk],
      ["-v", "--path", "data", "--report", at("report"), disk, at("out")],
      ["-v", "--tar", at("tar"), "-o", disk],
      ["--path", `data/${NASTY}`, disk, at("out")],
    ],
    // It would not end. test/browse/ has the names in its page.
    browse: [[at("absent")]],
    ls: [["-lR", disk]],
    cat: [[disk, NASTY]],
    "subvolume list": [[disk], ["-t", disk]],
    "subvolume show": [["-r", snapshot, disk]],
    "inspect-internal dump-super": [["-f", disk]],
    "inspect-internal inode-resolve": [[inode, disk]],
    "inspect-internal subvolid-resolve": [[snapshot, disk]],
    "inspect-internal logical-resolve": [[data, disk]],
    "inspect-internal map-logical": [
      [data, disk],
      ["-l", data, "-o", at("sector"), disk],
    ],
    "inspect-internal map-swapfile": [[disk, NASTY]],
    "subvolume find-new": [[disk, 0]],
    "inspect-internal extent-refs": [[data, disk]],
    "inspect-internal physical-resolve": [[physical, disk]],
    "inspect-internal extents": [[disk, NASTY]],
    "inspect-internal encoded-read": [[disk, NASTY]],
    "inspect-internal rootid": [[disk, NASTY]],
    "filesystem usage": [[disk], ["-T", disk]],
    "inspect-internal list-chunks": [[disk], ["--map", disk]],
    "device stats": [[disk], ["-T", disk]],
    "rescue undo": [[at("undo"), disk]],
    "rescue clear-space-cache": [["--dry-run", "v2", disk]],
  };
  let all = "";
  for (const { name, options } of await commands()) {
    const usual = options["dry-run"] ? ["--dry-run", disk] : [disk];
    for (const words of uses[name] ?? [usual]) {
      for (const format of options.format ? [[], ["--format", "json"]] : [[]]) {
        const answer = await ask(name, format, words);
        expectText(answer, `${name} ${format} ${words[0]}`);
        all += answer.stdout;
      }
    }
  }
  expect(all).toContain(String.raw`data/\x1b\xc2\x9b\xe2\x80\xae\xff\x0d\x7f`);
  expect(all).toContain(String.raw`data/\u001b\u009b\u202e`);
});

test("the value of any flag stays text when it is refused", async () => {
  const { paths } = await sample("raid1");
  const outputs = ["report", "tar", "undo-file", "scan-index", "output"];
  const tried = new Set();
  for (const { name, options } of await commands()) {
    for (const [flag, option] of Object.entries(options)) {
      if (option.type !== "string" || tried.has(option)) continue;
      tried.add(option);
      const value = outputs.includes(flag) ? join(paths[0], NASTY) : `(${NASTY}`;
      const safely = options["dry-run"] ? ["--dry-run"] : [];
      expectText(await ask(name, `--${flag}=${value}`, safely, paths), `${name} --${flag}`);
    }
  }
  expect(tried.size).toBeGreaterThan(20);
});

toolTest(["bash"])("a shell reads the suggested command back as the same device", async () => {
  const { disk } = await hostileImage();
  const [, word] = /btrfs-doctor restore (.*) recovered\/$/m.exec(
    (await ask("check", disk)).stdout,
  );
  expect(execFileSync("bash", ["-c", `printf %s ${word}`], { encoding: "utf8" })).toBe(disk);
});

import { join } from "node:path";
import { expect, test } from "vitest";
import { ask } from "../support/in-process.ts";
import { commands, expectText, hostileImage, NASTY } from "./hostile-image.ts";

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

/** Lines that were typed for btrfs-progs, held against btrfs-progs itself where it is there. */
import { execFileSync, spawnSync } from "node:child_process";
import { linkSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { callIn, parseCall, withCommandFirst } from "../../src/commands/cli/call.ts";
import { FlagSpelling } from "../../src/commands/cli/flag-spelling.ts";
import { withGlobalOptions } from "../../src/commands/cli/global-flags.ts";
import { loadCommands } from "../../src/commands/command-list.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { pathPattern } from "../../src/restore/choice/patterns.ts";
import { regular } from "../support/damage.ts";
import { ask, askJson } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";

const commands = await loadCommands();
const callOf = (line) => callIn(withCommandFirst(line.split(" ")), commands);
const progsTest = toolTest(["btrfs", "btrfs-find-root", "btrfs-map-logical"]);
const dataOf = (image) => fileExtent.diskBytenr.get(regular(image).view, regular(image).at);

test.for([
  ["-q sub list a", { quiet: true }],
  ["sub list -q a", { q: true }],
  ["-vq --form json fi df a", { quiet: true, verbose: false, format: "json" }],
  ["--log=quiet check -v a", { quiet: false, verbose: true }],
  ["--dry-run restore a", { "dry-run": true }],
  ["--partition 2 check a", { partition: ["2"] }],
  ["btrfs check --for -s1 a", { force: true, super: "1" }],
  ["restore --path-r=x --path y --sym -Dr5 a", { "path-regex": "x", path: ["y"], root: "5" }],
  ["restore --files-from - a", { "files-from": ["-"] }],
  ["i dump-t -tfs a", { tree: "fs" }],
  ["sub l --sort -gen -G -12 a", { sort: "-gen", G: "-12" }],
])("%s", async ([line, expected]) => {
  const { operands, flags } = await parseCall(callOf(line));
  expect([operands, flags]).toMatchObject([["a"], expected]);
});

test.for([
  ["check --re a", "--re could be --repair or --readonly"],
  ["restore --report --tar x a", "Not enough arguments following: report"],
  ["--log loud check a", "--log takes one of"],
  ["--dry-run send a b", "--dry-run is for restore and repairs"],
  ["send --no a b", "send --no-data makes"],
  ["dev stats -cz a", "use btrfs device stats -z"],
  ["sub sn a b", "use btrfs subvolume snapshot"],
  ["balance --help", "use btrfs balance"],
  ["check -- --rep", "--rep: there is no such file"],
])("%s is refused", async ([line, complaint]) => {
  expect(await ask(line)).toMatchObject({ status: 2, stderr: expect.stringContaining(complaint) });
});

test("a short name keeps its meaning beside newer commands", () => {
  const names = ["f s", "fi d", "i map", "d s", "rescue s", "sub s", "c"].map(
    (line) => callOf(line).entry.name,
  );
  expect(names).toEqual(["show", "df", "map-logical", "stats", "super-recover", "show", "check"]);
});

test("-q leaves a script the exit code of a question, and leaves content alone", async () => {
  const { paths } = await sample("raid1");
  expect(await ask("-q subvolume show", paths, "/")).toMatchObject({ status: 0, stdout: "" });
  expect((await ask("-q subvolume show", paths, "/docs")).status).toBe(2);
  expect((await ask("-q cat", paths, "docs/a.txt")).stdout).not.toBe("");
});

progsTest("each command and flag in btrfs's help, cut short or not, is taken or refused", () => {
  const [help] = String(execFileSync("btrfs", ["help", "--full"])).split("Use --help");
  const sections = help.split(/^ *btrfs (?=(?!help|version)[a-z-]+ )/m).slice(1);
  expect(sections.length).toBeGreaterThan(50);
  const unlessRefused = (read) => {
    try {
      return read();
    } catch (error) {
      expect(error.message).toMatch(/; .*(use|pipe|give) /);
    }
  };
  for (const section of sections) {
    const [line] = /^[a-z-]+( [a-z][a-z-]+)?/.exec(section);
    const call = unlessRefused(() => callOf(line));
    if (!call) continue;
    expect(call.entry?.options, line).toBeDefined();
    const options = withGlobalOptions(call.entry.options);
    const spelling = new FlagSpelling(options, line.split(" "));
    const [own] = section.split("Global options");
    const flags = own.match(/(?<=^ *(-\w(, |\|))?)--?\w[\w-]*/gm) ?? [];
    // Later versions have dropped this one, and we take the flags of all.
    const rivals = line === "check" ? [...flags, "--clear-ino-cache"] : flags;
    for (const flag of flags.filter((each) => each !== "-h")) {
      const full = unlessRefused(() => spelling.take([flag]) ?? ["unknown"]);
      if (!full) continue;
      expect.soft(full[0], `${line} ${flag}`).toMatch(/^--/);
      for (let length = 3; length < flag.length; length++) {
        const short = flag.slice(0, length);
        if (length > 3 && short.slice(2) in options) continue;
        if (rivals.some((other) => other !== flag && other.startsWith(short))) continue;
        expect.soft(spelling.take([short]), `${line} ${short}`).toEqual(full);
      }
    }
  }
});

progsTest("--path-regex takes all that btrfs restore takes, and whole matches", async () => {
  const { paths, folder } = await sample("basic");
  const takenBy = (...flags) => {
    const words = ["restore", "-DSvv", ...flags, paths[0], folder];
    const lines = execFileSync("btrfs", words, { encoding: "latin1" }).split("\n");
    const start = `Restoring ${folder}/`;
    // Newer versions double the first slash.
    return lines.flatMap((line) =>
      line.startsWith(start) ? line.slice(start.length).replace(/^\//, "") : [],
    );
  };
  const all = takenBy().filter((path) => path !== "odd/new");
  const expressions = String.raw`data a ^/d /docs docs$ ^/(|home(|/bob(|/.*)))$ ^/[^/]*$ zlib|lzo
    \<home\> ^/[[:alpha:]]{3,4}(/|$) ^/.{,4}$ []d]ata [\d]ocs d**a ^/(z)+?s (.)\1 \w+k ^/odd(/caf..)?$
    o)|meta DATA ^/[^a-l] .*\.txt`.split(/\s+/);
  for (const [regex, ...flags] of [...expressions.map((each) => [each]), ["DATA|Z", "-c"]]) {
    const theirs = takenBy("--path-regex", regex, ...flags).filter((path) => all.includes(path));
    const ours = all.filter(pathPattern(regex, flags.length > 0).selects);
    const extra = regex === ".*\\.txt" ? all.filter((path) => path.endsWith(".txt")) : [];
    expect.soft(ours, regex).toEqual([...theirs, ...extra]);
  }
});

progsTest("btrfs-find-root's lines are the same", async () => {
  const { paths } = await sample("basic");
  for (const flags of ["-a", "-g 19", "-l 2", "-o 5 -g 12", "-a -o 3", "-o 2 -l 1", "-o 256"]) {
    const { stdout } = spawnSync("btrfs-find-root", [...flags.split(" "), ...paths]);
    expect.soft((await ask(`btrfs-find-root ${flags}`, paths)).stdout, flags).toBe(String(stdout));
  }
});

progsTest("btrfs-map-logical's lines and bytes are the same", async () => {
  const image = await sample("basic");
  const [data, block] = [dataOf(image), image.pristine.rootPointers.root.address];
  const [theirs, ours] = ["theirs", "ours"].map((name) => join(image.folder, name));
  for (const flags of [
    `-l ${block}`,
    `-l ${block + 100} -c 2`,
    `-l ${image.itemsIn(TreeId.EXTENT, KeyType.METADATA_ITEM).at(-10).objectid} -b 131072`,
    `-l ${data + 4096} -b 100`,
    `-l ${data} -b 300000`,
  ]) {
    const words = [...flags.split(" "), "-o", theirs, ...image.paths];
    const expected = spawnSync("btrfs-map-logical", words, { encoding: "utf8" }).stdout;
    expect.soft((await ask(`map-logical ${flags} -o`, ours, image.paths)).stdout).toBe(expected);
    expect.soft(readFileSync(ours).equals(readFileSync(theirs)), flags).toBe(true);
  }
});

test.for(["raid1", "raid5"])("map-logical -o saves what verifies, on %s", async (name) => {
  const image = await sample(name);
  const { bytes: photo } = await ask("cat", image.paths, "data/photo.bin");
  image.writeLogical(dataOf(image) + 4096, new Uint8Array(4096), 0);
  const line = `map-logical -l ${dataOf(image)} -b ${photo.length} -o -`;
  const { status, bytes, stderr } = await ask(line, image.paths);
  expect([status, bytes.equals(photo)]).toEqual([1, true]);
  expect(stderr).toContain(`copy 1 of sector ${dataOf(image) + 4096}`);
  const mirrors = stderr.match(/(?<=^mirror )\d/gm);
  expect(mirrors).toEqual(mirrors.toSorted());
  expect((await ask(`${line} -c 3`, image.paths)).stderr).toContain("there is no copy 3");
});

test("map-logical -o writes onto no input, by any name", async () => {
  const image = await sample("raid1");
  const at = (name) => join(image.folder, name);
  const [first, second] = [image.paths[0], at("second.partial")];
  renameSync(image.paths[1], second);
  symlinkSync(first, at("symlink"));
  linkSync(first, at("link"));
  writeFileSync(at("key"), "secret");
  for (const output of [first, ...["symlink", "link", "second", "key"].map(at)]) {
    const words = ["--key-file", at("key"), "-o", output, first, second];
    const { status, stderr } = await ask(`map-logical -l ${dataOf(image)}`, words);
    expect([status, stderr]).toEqual([2, expect.stringContaining("names a file to write")]);
  }
});

test("a superblock that would drop the log is not chosen, nor is a bad one", async () => {
  const image = await sample("log");
  const { refusal } = await askJson("select-super -s 1 --dry-run", image.paths);
  expect(refusal.instead).toContain("zero-log");
  image.writePhysical(image.paths[0], SUPERBLOCK_OFFSETS[1], new Uint8Array(4096));
  const { status, stderr } = await ask("select-super -s 1 --dry-run", image.paths);
  expect([status, stderr]).toEqual([2, expect.stringContaining("is not valid")]);
});

test("a file that cannot be swapped to has no resume offset", async () => {
  const { paths } = await sample("basic");
  const { status, stderr } = await ask("inspect-internal map-swapfile", paths, "data/photo.bin");
  expect([status, stderr]).toEqual([2, expect.stringContaining("it is not NOCOW")]);
});

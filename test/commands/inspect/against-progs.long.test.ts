import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { btrfs, commit, makeFilesystem, mounted, run } from "../../../images/kernel.ts";
import { MIB } from "../../../src/base/numbers.ts";
import { KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { ask } from "../../support/in-process.ts";
import { kernelTest, withMount } from "../../support/oracles.ts";
import { sample } from "../../support/sample.ts";
import { scratchFolder } from "../../support/scratch.ts";

/** What only a running kernel knows, and what only we say. */
const ONE_SIDED = /^(GlobalReserve| {4}Global reserve| {4}Free \(statfs).*\n|\nRedundancy:[^]*/gm;

/** Device names differ, and with them the widths of tables. */
function comparable(text) {
  const plain = text.replace(ONE_SIDED, "").replace(/[\w/.-]*(loop\d+|dev\d\.img)/g, "DEV");
  return /^Id Path/m.test(plain) ? plain.replace(/([ -])\1+/g, "$1") : plain;
}

/** Each question is a command, and a path in the filesystem if it takes one. */
async function expectSameAnswers(paths, questions, adapt = (text) => text) {
  const expected = withMount(paths, "ro", (top) =>
    questions.map(([command, path = ""]) =>
      btrfs(...command.split(" "), top + path).replaceAll(top, ""),
    ),
  );
  for (const [index, [command, ...path]] of questions.entries()) {
    const { stdout, status } = await ask(command, paths, path);
    expect.soft(adapt(comparable(stdout)), command).toBe(adapt(comparable(expected[index])));
    expect(status).toBe(0);
  }
}

const SPACE = [
  "filesystem show",
  "filesystem df",
  "filesystem usage",
  "filesystem usage -b",
  "filesystem usage -T",
  "filesystem label",
  "device usage",
  "device usage -b",
  "device stats",
  "device stats -T",
  "inspect-internal min-dev-size",
].map((command) => [command]);

kernelTest.for(["basic", "legacy", "raid0", "raid1", "raid10", "raid5", "raid6"])(
  "devices and space of %s are as on a mount",
  async (name) => expectSameAnswers((await sample(name)).paths, SPACE),
);

kernelTest("mixed block groups are as on a mount, but for the reserve", async () => {
  const withoutEstimate = (text) => text.replace(/.*Free \(estimated.*/, "");
  await expectSameAnswers((await sample("mixed")).paths, SPACE, withoutEstimate);
});

kernelTest("gaps and several profiles are as on a mount", async () => {
  const paths = makeFilesystem(scratchFolder(), {
    mkfs: "-m dup -d single",
    deviceCount: 2,
    deviceSize: 1024 * MIB,
  });
  mounted(paths, "", (top) => {
    for (const name of "abcde") run("fallocate", "-l", "200M", `${top}/${name}`);
    commit(top);
    for (const name of "abc") rmSync(`${top}/${name}`);
    commit(top);
    btrfs("balance", "start", "-dusage=0", top);
    btrfs("balance", "start", "-dconvert=raid1,limit=1", top);
  });
  const withoutWarning = (text) => text.replace(/^WARNING.*\n/gm, "");
  const second = ["inspect-internal min-dev-size --id 2"];
  await expectSameAnswers(paths, [...SPACE, second], withoutWarning);
});

kernelTest("units are as in btrfs-progs", async () => {
  const flags = ["-b", "-h", "-H", "--si", "-k", "-m --si", "-g", "--tbytes"];
  const { paths } = await sample("basic");
  await expectSameAnswers(
    paths,
    flags.map((each) => [`filesystem df ${each}`]),
  );
});

kernelTest("subvolumes and quota groups are as on a mount", async () => {
  const lists = ["-apcguqR", "-s", "-r", "-d", "-t", "-stuq", "-G +13", "-G -12", "-C 12"];
  const sorts = ["--sort=-path", "--sort=-gen,-rootid", "--sort=ogen"];
  const groups = [
    "--raw",
    "-p",
    "-c --si",
    "-pcre",
    "--sort=-excl,qgroupid",
    "--sort=-rfer,-qgroupid",
  ];
  // btrfs-progs 6.2 counts no members, whatever a group has.
  const withoutCount = (text) => text.replace(/<\d+ member/g, "<");
  await expectSameAnswers(
    (await sample("basic")).paths,
    [
      ["subvolume list"],
      ...[...lists, ...sorts].map((flags) => [`subvolume list ${flags}`]),
      ["subvolume list -o", "/home"],
      ...["/", "/home", "/home/nested", "/snapshots/monday"].map((path) => [
        "subvolume show",
        path,
      ]),
      ["subvolume show -b -r 259"],
      ["subvolume get-default"],
      ["inspect-internal map-swapfile", "/data/nodatacow.bin"],
      ["inspect-internal map-swapfile -r", "/data/nodatacow.bin"],
      ...groups.map((flags) => [`qgroup show ${flags}`]),
      ["qgroup show -f", "/home/alice"],
      ["qgroup show -F", "/home"],
      ...[5, 256, 257, 259].map((id) => [`inspect-internal subvolid-resolve ${id}`]),
      ...["/docs", "/home/nested", "/home/bob"].map((path) => ["inspect-internal rootid", path]),
    ],
    withoutCount,
  );
});

kernelTest("find-new and a default that was set are as on a mount", async () => {
  const { paths } = await sample("legacy");
  mounted(paths, "", (top) => btrfs("subvolume", "set-default", `${top}/home`));
  const questions = [
    ["/", 0],
    ["/", 8],
    ["/home", 0],
    ["/", 999],
  ];
  const [theirDefault, ...expected] = withMount(paths, "ro,subvolid=5", (top) => [
    btrfs("subvolume", "get-default", top),
    ...questions.map(([path, since]) => btrfs("subvolume", "find-new", top + path, `${since}`)),
  ]);
  expect((await ask("subvolume get-default", paths)).stdout).toBe(theirDefault);
  for (const [index, words] of questions.entries()) {
    expect.soft((await ask("subvolume find-new", paths, words)).stdout).toBe(expected[index]);
  }
});

kernelTest("a subvolume without quotas, and a received one, are as on a mount", async () => {
  const folder = scratchFolder();
  const paths = makeFilesystem(folder, { mkfs: "-m single" });
  mounted(paths, "", (top) => {
    btrfs("subvolume", "create", `${top}/live`);
    writeFileSync(`${top}/live/file`, readFileSync(import.meta.filename));
    btrfs("subvolume", "snapshot", "-r", `${top}/live`, `${top}/frozen`);
    btrfs("send", "-f", `${folder}/stream`, `${top}/frozen`);
    mkdirSync(`${top}/inbox`);
    btrfs("receive", "-f", `${folder}/stream`, `${top}/inbox`);
  });
  await expectSameAnswers(paths, [
    ["subvolume list -R"],
    ["subvolume show", "/live"],
    ["subvolume show", "/inbox/frozen"],
  ]);
});

kernelTest.for(["basic", "mixed", "legacy"])(
  "addresses in %s lead to the same files",
  async (name) => {
    const image = await sample(name);
    const extents = image.itemsIn(TreeId.EXTENT, KeyType.EXTENT_ITEM).filter(
      ({ view, at }) => view.getUint8(at + 16) === 1, // data
    );
    const chosen = extents.filter((each, index) => each.offset > 8192 || index % 8 === 0);
    const questions = chosen.flatMap(({ objectid, offset }) => [
      [`inspect-internal logical-resolve -P ${objectid + offset - 4096}`],
      [`inspect-internal logical-resolve -P -o ${objectid}`],
    ]);
    const sorted = (text) => text.split("\n").sort().join("\n");
    const expected = withMount(image.paths, "ro", (top) =>
      questions.map(([command]) => btrfs(...command.split(" "), top)),
    );
    expect(expected.filter(Boolean).length).toBeGreaterThan(3);
    for (const [index, [command]] of questions.entries()) {
      expect(sorted((await ask(command, image.paths)).stdout), command).toBe(
        sorted(expected[index]),
      );
    }
  },
);

kernelTest("an inode has the same paths, also by extended references", async () => {
  const image = await sample("basic");
  const inodes = ["links/one", "docs"].map((path) => image.inodeOf(path).inode);
  await expectSameAnswers(
    image.paths,
    inodes.map((inode) => [`inspect-internal inode-resolve ${inode}`]),
  );
  const { inode } = image.inodeOf("links/extref/file");
  const { stdout } = await ask("inspect-internal inode-resolve", inode, image.paths);
  expect(new Set(stdout.match(/^\/links\/extref\/.+/gm)).size).toBe(25);
});

kernelTest.for(["basic", "mixed", "node64k"])("the trees of %s measure the same", async (name) => {
  const { paths } = await sample(name);
  // The histogram of btrfs-progs leaves some seeks out, and ours has them all.
  const stable = (text) => text.replace(/^\t(Total read time|\t *\d+ - ).*\n/gm, "");
  const { stdout } = await ask("inspect-internal tree-stats", paths);
  expect(stable(stdout)).toBe(stable(btrfs("inspect-internal", "tree-stats", paths[0])));
});

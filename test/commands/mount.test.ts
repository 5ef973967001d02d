import { execFileSync, spawnSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  closeSync,
  cpSync,
  existsSync,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test, vi } from "vitest";
import { errorCode, withFile } from "../../images/system-calls.ts";
import { badPagesIn, PAGE, spoil } from "../mount/support.ts";
import { doctor, launcher } from "../support/cli.ts";
import { mountOf, mountPoint, mountsAt, needingFuse } from "../support/fuse.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import { readReport } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";
const NOBODY = { uid: 65534, gid: 65534 };
const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
const fuseTest = needingFuse();
const rootTest = needingFuse(kernelTest);

function failureOf(action) {
  try {
    return void action();
  } catch (error) {
    return errorCode(error);
  }
}

fuseTest("it is read-only, private and ends with an unmount", async () => {
  const { top, ended } = await mountOf((await sample("raid1")).paths);
  expect(mountsAt(top)).toEqual([expect.stringMatching(/ fuse.btrfs-doctor ro,nosuid,nodev,/)]);
  expect(mountsAt(top)[0]).not.toContain("allow_other");
  expect(failureOf(() => writeFileSync(join(top, "new"), ""))).toBe("EROFS");
  execFileSync("fusermount3", ["-u", top]);
  expect(await ended).toMatchObject({ status: 0, stderr: expect.stringContaining("Unmounted") });
});

fuseTest.for(["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])(
  "%s leaves no mount behind, though a file is open",
  async (signal) => {
    const { top, stop } = await mountOf((await sample("raid1")).paths);
    const descriptor = openSync(join(top, PHOTO), "r");
    const isOrderly = signal === "SIGINT" || signal === "SIGTERM";
    expect(await stop(signal)).toMatchObject(isOrderly ? { status: 0 } : { signal });
    if (signal === "SIGKILL") await vi.waitUntil(() => mountsAt(top).length === 0, 60_000);
    expect([mountsAt(top), readdirSync(top)]).toEqual([[], []]);
    expect(failureOf(() => readSync(descriptor, Buffer.alloc(1)))).toBe("ENOTCONN");
    failureOf(() => closeSync(descriptor));
  },
);

fuseTest(
  "the end of a mount that was detached leaves the next one in its folder alone",
  async () => {
    const { paths } = await sample("raid1");
    const first = await mountOf(paths);
    const descriptor = openSync(join(first.top, PHOTO), "r");
    execFileSync("fusermount3", ["-u", "-z", first.top]);
    const { top } = await mountOf(paths, { top: first.top });
    await first.stop();
    failureOf(() => closeSync(descriptor));
    expect(readdirSync(top)).toContain("docs");
  },
);

needingFuse(toolTest(["getfattr"]))(
  "only the bad pages give EIO, and the file is named and reported once",
  async () => {
    const image = await sample("basic");
    const original = doctor(["cat", ...image.paths, PHOTO]).bytes;
    spoil(spoil(image, PHOTO, 1), PHOTO, 40);
    const report = join(image.folder, "report.jsonl");
    const { top, stop } = await mountOf(["--report", report, ...image.paths]);
    const path = join(top, PHOTO);
    const page = Buffer.alloc(PAGE);
    const readAt = (at) => withFile(path, "r", (each) => readSync(each, page, 0, PAGE, at));
    expect(failureOf(() => readAt(40 * PAGE))).toBe("EIO");
    expect(failureOf(() => readFileSync(path))).toBe("EIO");
    const bad = [];
    for (let at = 0; at < original.length; at += PAGE) {
      const wanted = original.subarray(at, at + PAGE);
      if (failureOf(() => readAt(at)) === "EIO") bad.push(at);
      else expect(page.subarray(0, wanted.length).equals(wanted)).toBe(true);
    }
    expect([bad, lstatSync(path).size]).toEqual([[PAGE, 40 * PAGE], original.length]);
    const status = ["--only-values", "--absolute-names", "-n", "user.btrfs-doctor.status", path];
    expect(String(execFileSync("getfattr", status))).toBe("damaged");
    readFileSync(join(top, "data/nodatacow.bin"));

    const { status: exitCode, stderr } = await stop();
    expect([exitCode, stderr.match(/^\w+: data\/.*?:/gm)]).toEqual([1, [`damaged: ${PHOTO}:`]]);
    const records = readReport(report);
    expect(records.map((each) => [each.path, each.status, badPagesIn(each)]).sort()).toEqual([
      ["data/nodatacow.bin", "unverified", []],
      [PHOTO, "damaged", bad],
    ]);
  },
);

fuseTest("--best-effort, --subvolume and --deleted give what a restore writes", async () => {
  const image = spoil(await sample("basic"), PHOTO, 1);
  const { top, stop } = await mountOf(["--best-effort", "--deleted", ...image.paths]);
  const written = doctor(["cat", ...image.paths, PHOTO]).bytes;
  expect(readFileSync(join(top, PHOTO)).equals(written)).toBe(true);
  expect(readdirSync(top)).toEqual(expect.arrayContaining(["gone", "gone-subvol"]));
  expect(await stop()).toMatchObject({ status: 1, stderr: expect.stringContaining(PHOTO) });
  await mountOf(["--subvolume", "home", ...image.paths], { top });
  expect(readdirSync(top)).toEqual(["alice", "bob", "nested"]);
});

/** With a mishap at the first read of a device by the function `within`. */
function withMishap(mishap) {
  const MISHAP = JSON.stringify({ call: "readSync", after: 1, ...mishap });
  const preload = new URL("../support/mishap.js", import.meta.url).href;
  return { program: ["--import", preload, launcher], env: { ...process.env, MISHAP } };
}

fuseTest("Ctrl-C before the mount appears leaves none", async () => {
  const top = mountPoint();
  const options = { top, ...withMishap({ signal: "SIGINT", within: "readTrees" }) };
  await expect(mountOf((await sample("basic")).paths, options)).rejects.toThrow(
    "Nothing was mounted",
  );
  expect(mountsAt(top)).toEqual([]);
});

fuseTest("a device that goes away ends the mount, and is not taken for damage", async () => {
  const options = withMishap({ vanish: true, within: "FileReader" });
  const { top, ended } = await mountOf((await sample("legacy")).paths, options);
  expect(failureOf(() => readFileSync(join(top, PHOTO)))).toBeDefined();
  const { status, stderr } = await ended;
  expect([status, mountsAt(top)]).toEqual([2, []]);
  expect(stderr).toContain("no longer answers");
  expect(stderr).not.toContain(PHOTO);
});

/** Where anyone may run it, which the project's own folder need not allow. */
function publicCopy() {
  const folder = scratchFolder();
  const packages = ["koffi", "@koromix", "zstddec", "zstd-codec"].map(
    (name) => `node_modules/${name}`,
  );
  for (const part of ["package.json", "bin", "dist", ...packages]) {
    if (existsSync(join(PROJECT, part))) {
      cpSync(join(PROJECT, part), join(folder, part), { recursive: true });
    }
  }
  chmodSync(folder, 0o755);
  return [join(folder, "bin/btrfs-doctor.js")];
}

rootTest(
  "an ordinary user mounts, reads everyone's files, and leaves no mount behind",
  async () => {
    const image = await sample("basic");
    const top = mountPoint();
    for (const folder of [image.folder, dirname(top), top]) {
      chownSync(folder, NOBODY.uid, NOBODY.gid);
    }
    const options = { top, program: publicCopy(), ...NOBODY };
    for (const signal of ["SIGINT", "SIGKILL"]) {
      const { stop } = await mountOf(image.paths, options);
      expect(mountsAt(top)).toEqual([expect.stringMatching(/ ro,nosuid,nodev,.*user_id=65534/)]);
      expect(execFileSync("cat", [join(top, "meta/owned")], NOBODY)).toHaveLength(80);
      expect(failureOf(() => readdirSync(top))).toBe("EACCES");
      await stop(signal);
      await vi.waitUntil(() => mountsAt(top).length === 0, 60_000);
    }
  },
);

rootTest("other users get in only with --allow-other, and then by modes and ACLs", async () => {
  const image = (await sample("basic")).editInode("meta/acl", { mode: 0o100660 });
  const top = mountPoint();
  chmodSync(dirname(top), 0o755);
  const mayRead = (path, uid) =>
    spawnSync("cat", [join(top, path)], { uid, gid: uid }).status === 0;
  const { stop } = await mountOf(image.paths, { top });
  expect(mayRead("docs/a.txt", 1001)).toBe(false);
  await stop();
  await mountOf(["--allow-other", ...image.paths], { top });
  const tries = [
    mayRead("docs/a.txt", 1001),
    mayRead("meta/owned", 1001),
    mayRead("meta/acl", 1001),
  ];
  expect(tries).toEqual([true, false, true]);
});

test("a folder that cannot take the mount is refused", async () => {
  const { paths, folder } = await sample("raid1");
  const top = mountPoint();
  for (const [words, message] of [
    [[paths[0]], "then the folder to mount at"],
    [paths, "is not a folder"],
    [[...paths, join(top, "absent")], "make it first"],
    [[...paths, folder], `would hide ${paths[0]}`],
    [["--report", join(top, "report"), ...paths, top], "would hide"],
    [["--report", paths[1], ...paths, top], "is a device or image"],
  ]) {
    const refusal = { status: 2, stderr: expect.stringContaining(message) };
    expect(doctor(["mount", ...words])).toMatchObject(refusal);
  }
});

import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { run } from "../../images/kernel.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { kernelTest } from "../support/oracles.ts";
import { differencesFrom, readReport } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const hasGnuTar = spawnSync("tar", ["--version"]).stdout?.includes("GNU tar");
const tarTest = test.skipIf(!hasGnuTar && process.env.CI !== "true");

function unpack(archive, flags = []) {
  const out = scratchFolder();
  const done = spawnSync("tar", ["-xpf", "-", "--warning=no-timestamp", "-C", out, ...flags], {
    input: archive,
  });
  expect([done.status, done.stderr.toString()]).toEqual([0, ""]);
  return out;
}

kernelTest.for([
  ["--xattrs", "--xattrs-include=*"],
  ["--xattrs", "--xattrs-include=[stub][!y]*", "--acls"],
])("GNU tar unpacks all but the socket, with %j", async (flags) => {
  const { paths, folder } = await sample("basic");
  const [archive, report] = [join(folder, "out.tar"), join(folder, "report")];
  expect(
    (await doctorInProcess(["restore", "-s", "--tar", archive, "--report", report, ...paths]))
      .status,
  ).toBe(0);
  const out = unpack(readFileSync(archive), ["--numeric-owner", ...flags]);
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual(["special/socket: missing"]);
  expect(statSync(join(out, "data/sparse.bin")).blocks * 512).toBeLessThan(1 << 20);
  expect(readReport(report).map(({ path, status }) => `${path} ${status}`)).toEqual([
    "data/nodatacow.bin unverified",
    "special/socket skipped",
  ]);
});

tarTest("stdout holds the archive and nothing else", async () => {
  const { paths } = await sample("log");
  const { bytes, stderr } = await doctorInProcess(["restore", "-v", "--tar", "-", ...paths]);
  expect(stderr).toContain("work/new.bin");
  const out = unpack(bytes, ["--xattrs"]);
  expect(differencesFrom(sampleManifest("log"), out)).toEqual([]);
});

tarTest("a huge hole and a huge owner take a few bytes", async () => {
  const image = await sample("legacy");
  image.editInode("data/photo.bin", { size: 2 ** 50, uid: 4_000_000_000 });
  const archive = join(image.folder, "out.tar");
  await doctorInProcess(["restore", "--tar", archive, "--path", "data/photo.bin", ...image.paths]);
  expect(statSync(archive).size).toBeLessThan(300_000);
  expect(run("tar", "-tvf", archive)).toMatch(
    / 4000000000\/0 +1125899906842624 .* data\/photo.bin/,
  );
});

test("neither an earlier archive nor the source is written over by a slip", async () => {
  const { paths, folder } = await sample("raid1");
  const archive = join(folder, "old.tar");
  writeFileSync(archive, "old");
  expect((await doctorInProcess(["restore", "--tar", archive, ...paths])).stderr).toContain(
    "--overwrite",
  );
  expect((await doctorInProcess(["restore", "-o", "--tar", paths[0], ...paths])).stderr).toContain(
    "is a device or image",
  );
  expect((await doctorInProcess(["restore", "-o", "--tar", archive, ...paths])).status).toBe(0);
  expect(readdirSync(folder).sort()).toEqual(["dev1.img", "dev2.img", "old.tar"]);
});

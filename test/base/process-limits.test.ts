import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { doctor, launcher } from "../support/cli.ts";
import { sample } from "../support/sample.ts";

test("a checksum that needs WebAssembly says so under --jitless", async () => {
  const env = { ...process.env, NODE_OPTIONS: "--jitless" };
  const { status, stderr } = doctor(["check", ...(await sample("legacy")).paths], { env });
  expect([status, stderr]).toEqual([2, expect.stringContaining("without --jitless")]);
});

describe.runIf(process.platform === "linux")("under a limit on address space", () => {
  async function check(name, ...flags) {
    const words = [process.execPath, launcher, "check", ...flags, ...(await sample(name)).paths];
    const script = 'ulimit -v 3000000; exec "$@"';
    return spawnSync("bash", ["-c", script, "-", ...words], { encoding: "utf8" });
  }

  test("threads that would find no room are not started", async () => {
    const { status, stdout } = await check("raid1", "--threads", "16");
    expect([status, stdout]).toEqual([0, expect.stringContaining("No damage found")]);
  });

  test("a checksum that needs WebAssembly works, or says what to do", async () => {
    const { stdout, stderr } = await check("legacy");
    expect(stdout + stderr).toMatch(/No damage found|ulimit -v unlimited/);
  });
});

/** Runs commands without starting a process, which takes longer than most commands do. */
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { expect, vi } from "vitest";
import { main } from "../../src/commands/main.ts";
import { STDERR, STDOUT } from "../../src/commands/terminal/terminal.ts";
import { FileDevice } from "../../src/devices/host/file-device.ts";

/** Keeps what is written to stdout and stderr while `work` runs. */
async function captured(work) {
  const streams = { [STDOUT]: [], [STDERR]: [] };
  const { writeSync } = fs;
  fs.writeSync = (descriptor, bytes, ...rest) => {
    if (!(descriptor in streams)) return writeSync(descriptor, bytes, ...rest);
    const [start = 0, length = bytes.length - start] = rest;
    streams[descriptor].push(Buffer.from(bytes.subarray(start, start + length)));
    return length;
  };
  syncBuiltinESMExports();
  try {
    const status = await work();
    const [bytes, stderr] = [Buffer.concat(streams[STDOUT]), Buffer.concat(streams[STDERR])];
    return { status, stdout: bytes.toString(), bytes, stderr: stderr.toString() };
  } finally {
    fs.writeSync = writeSync;
    syncBuiltinESMExports();
  }
}

/** A command leaves its devices for the end of the process to close, which does not come here. */
async function closingDevices(work) {
  const [open, close] = [vi.spyOn(FileDevice, "open"), vi.spyOn(FileDevice.prototype, "close")];
  try {
    return await work();
  } finally {
    for (const { type, value: device } of open.mock.results) {
      if (type === "return" && !close.mock.contexts.includes(device)) device.close();
    }
    open.mockRestore();
    close.mockRestore();
  }
}

/** As `doctor` of cli.ts, for all that needs no process of its own: no stdin, signal or limit. */
export async function doctorInProcess(words, { cwd = "." } = {}) {
  const home = process.cwd();
  process.chdir(cwd);
  try {
    const answer = await captured(() => closingDevices(() => main(words)));
    expect(answer.stderr).not.toMatch(/internal error|\n\s+at /);
    return answer;
  } finally {
    process.chdir(home);
  }
}

/** `command` is split at spaces, and the other words are taken as they are. */
export function ask(command, ...words) {
  return doctorInProcess([...command.split(" "), ...words.flat().map(String)]);
}

export async function askJson(command, ...words) {
  return JSON.parse((await ask(`${command} --format json`, ...words)).stdout);
}

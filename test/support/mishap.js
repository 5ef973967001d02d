// Preloaded into a command, so that a mishap comes at a chosen call and not at a chosen time.
// MISHAP holds { call, after, within?, signal?, vanish? }. `within` names a function on the stack.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import process from "node:process";

const { call, after, within = "", signal, vanish } = JSON.parse(process.env.MISHAP);
/** Long enough for a task's next pause to fall due. */
const DELAY_MS = 60;
const original = fs[call];
let count = 0;
Error.stackTraceLimit = Infinity;

fs[call] = (...parameters) => {
  // Only reads and writes of devices have a position.
  const isOfDevice = typeof parameters[4] === "number";
  if (isOfDevice && new Error().stack.includes(within) && ++count === after) {
    if (signal) process.kill(process.pid, signal);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, DELAY_MS);
  }
  if (isOfDevice && vanish && count >= after) {
    throw Object.assign(new Error("EIO: i/o error"), { code: "EIO", syscall: call });
  }
  return original(...parameters);
};
syncBuiltinESMExports();

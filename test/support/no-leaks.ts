/** Runs before each test file. Files share their process, so each must leave it as it was. */
import { afterAll, expect } from "vitest";
import { removeSharedFolder } from "./scratch.ts";

const stateOfProcess = () => ({
  folder: process.cwd(),
  environment: { ...process.env },
  exitCode: process.exitCode,
  listeners: ["SIGINT", "SIGTERM", "SIGHUP"].map((signal) => process.listenerCount(signal)),
});

const before = stateOfProcess();

afterAll(removeSharedFolder);
afterAll(() => expect(stateOfProcess(), "what this file leaves behind").toEqual(before));

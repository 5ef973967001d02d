/** The server against strangers, bad requests and hostile names, without a browser. */
import { chmodSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { doctor } from "../support/cli.ts";
import { sample } from "../support/sample.ts";
import { addressOf, browse, DIARY, SUMMER } from "./support.ts";

const ROOT = { path: "", deleted: false, start: 0, count: 10 };

test("nothing is served without the token, or to another host or origin", async () => {
  const { address, port, pathname, send, post, stop } = await browse(await sample("album"));
  expect(address).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[\da-f]{32}\/$/);

  const places = ["", "page.js", "page.css", "icon.svg", "status", "ask/list"];
  places.push(addressOf("content", DIARY), addressOf("download", DIARY));
  const starts = ["/", `/${"0".repeat(32)}/`, `${pathname.slice(0, -2)}/`, `/x${pathname}`, "//"];
  for (const path of starts.flatMap((start) => places.map((place) => start + place))) {
    const { code, text, headers } = await send(path);
    expect([code, text], path).toEqual([403, expect.stringMatching(/whole address/)]);
    expect(JSON.stringify(headers)).not.toContain(pathname);
  }

  const hosts = [
    "a.test",
    `a.test:${port}`,
    `localhost.a.test:${port}`,
    "127.0.0.1",
    "127.0.0.1:1",
  ];
  for (const Host of hosts) expect((await send("", { headers: { Host } })).code, Host).toBe(403);
  expect((await send("", { headers: { Host: `localhost:${port}` } })).code).toBe(200);

  for (const Origin of [
    "http://a.test",
    "null",
    "http://127.0.0.1:1",
    `https://127.0.0.1:${port}`,
  ]) {
    expect((await post("list", ROOT, { Origin })).code, Origin).toBe(403);
    expect((await send("status", { headers: { Origin } })).code, Origin).toBe(403);
  }
  expect((await post("list", ROOT, { Origin: `http://127.0.0.1:${port}` })).code).toBe(200);
  const embedded = { "Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "image" };
  expect((await send(addressOf("content", DIARY), { headers: embedded })).code).toBe(403);

  const { headers } = await send("");
  expect(headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/);
  expect(headers["content-security-policy"]).not.toMatch(/unsafe|http|\*|data:/);
  expect(headers).toMatchObject({
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
  });
  expect(headers["access-control-allow-origin"]).toBeUndefined();

  if (existsSync("/proc/net/tcp")) {
    const hex = Number(port).toString(16).toUpperCase().padStart(4, "0");
    const table = readFileSync("/proc/net/tcp", "utf8");
    expect(table.match(new RegExp(`\\w+(?=:${hex} 0+:0000 0A)`, "g"))).toEqual(["0100007F"]);
  }
  expect(await stop()).toMatch(/interrupted\. Nothing was written to the devices/);
});

test("a bad request gets a clear refusal, and the server goes on", async () => {
  const image = await sample("album");
  const { send, post, ask, port } = await browse(image);
  const json = { method: "POST", headers: { "Content-Type": "application/json" } };
  const codes = async (...answers) => (await Promise.all(answers)).map(({ code }) => code);
  expect(
    await codes(
      send("ask/list", { ...json, body: "{" }),
      post("list", null),
      post("list", { ...ROOT, start: -1 }),
      post("list", { ...ROOT, count: 1e9 }),
      post("list", { ...ROOT, path: ["a"] }),
      post("block", { address: 2 ** 60 }),
      post("hostFolder", { folder: "a\0" }),
    ),
  ).toEqual(Array(7).fill(400));
  expect(
    await codes(send("ask/stop"), post("list", ROOT, { "Content-Type": "text/plain" })),
  ).toEqual([405, 415]);
  for (const name of ["bytes", "constructor", "repair"]) {
    expect((await post(name, {})).code).toBe(405);
  }
  const absent = [
    "../../etc/passwd",
    "docs/../docs/a.txt",
    "odd/link",
    "odd/link/x",
    "docs",
    "\u20ac",
  ];
  const pages = ["../package.json", "browse-server.js", "content?path=%"];
  for (const path of [...absent.map((each) => addressOf("download", each)), ...pages]) {
    expect((await send(path)).code, path).toBe(404);
  }
  expect(await codes(post("block", { address: 1 }), post("restoreAgain", {}))).toEqual([409, 409]);
  expect((await ask("list", ROOT)).total).toBe(5);

  const complaint = (...flags) => doctor(["browse", "--no-open", ...flags]);
  expect(complaint("--port", port, ...image.paths)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/another program has it/),
  });
  expect(complaint("--port", "70000", ...image.paths).stderr).toMatch(/at most 65535/);
  expect(complaint("absent.img")).toMatchObject({ status: 2, stdout: "" });
});

test("names are text in headers, and no content has a type that could run", async () => {
  const { send, ask } = await browse(await sample("album"));
  const files = (await ask("list", { path: "odd" })).rows.filter(({ kind }) => kind === "file");
  expect(files.map(({ name }) => name)).toEqual(
    expect.arrayContaining([String.raw`gpj.\xe2\x80\xaeexe`, String.raw`latin-\xe9\xff.txt`]),
  );
  expect(files).toHaveLength(8);
  for (const { path, size } of files) {
    for (const use of ["content", "download"]) {
      const { code, headers, bytes } = await send(addressOf(use, path));
      expect([code, bytes.length, headers["set-cookie"]]).toEqual([200, size, undefined]);
      expect(headers["content-type"]).toBe("application/octet-stream");
      expect(headers["content-security-policy"]).toMatch(/default-src 'none'.*sandbox/);
      const disposition = /^attachment; filename="[\w .()-]+"; filename\*=UTF-8''([\w.%-]+)$/;
      const [, name] = disposition.exec(headers["content-disposition"]);
      expect(decodeURIComponent(name)).not.toMatch(/[\r\n\u202e/]/);
    }
  }
  const picture = await send(addressOf("content", `${SUMMER}/bay.png`));
  expect(picture.headers["content-type"]).toBe("image/png");
});

test("a range gives just its bytes", async () => {
  const image = await sample("album");
  const { send } = await browse(image);
  const whole = doctor(["cat", ...image.paths, DIARY]).bytes;
  const get = (Range) => send(addressOf("content", DIARY), { headers: { Range } });
  for (const [range, start, end] of [
    ["0-0", 0, 1],
    ["4090-8200", 4090, 8201],
    ["19990-", 19_990, 20_000],
    ["-7", 19_993, 20_000],
    ["-99999", 0, 20_000],
    [`5-${"9".repeat(30)}`, 5, 20_000],
  ]) {
    const { code, headers, bytes } = await get(`bytes=${range}`);
    expect([code, headers["content-range"]]).toEqual([206, `bytes ${start}-${end - 1}/20000`]);
    expect(bytes.equals(whole.subarray(start, end)), range).toBe(true);
  }
  for (const range of ["bytes=20000-", "bytes=-0"]) {
    expect(await get(range)).toMatchObject({
      code: 416,
      headers: { "content-range": "bytes */20000" },
    });
  }
  for (const range of ["bytes=9-2", "bytes=0-1,4-5", "lines=1-2", "bytes=-"]) {
    expect(await get(range)).toMatchObject({ code: 200, text: String(whole) });
  }
});

test("the browser's command line has no token, but an address that leads there once", async () => {
  const image = await sample("raid1");
  const [BROWSER, told] = ["browser", "told"].map((name) => join(image.folder, name));
  writeFileSync(BROWSER, `#!/bin/sh\necho "$1" > told.part && mv told.part told\n`);
  chmodSync(BROWSER, 0o755);
  const { send, pathname } = await browse(image, [], { BROWSER, SUDO_USER: "" });
  await expect.poll(() => existsSync(told), { timeout: 60_000 }).toBe(true);
  const ticket = new URL(readFileSync(told, "utf8")).pathname;
  expect(pathname).not.toContain(ticket);
  expect(await send(ticket)).toMatchObject({ code: 303, headers: { location: pathname } });
  expect((await send(ticket)).code).toBe(403);
});

test("the bundle of the other commands holds neither the server nor the page", () => {
  const bundle = readFileSync(new URL("../../dist/cli.js", import.meta.url), "latin1");
  expect(/node:http|preact\/|Content-Security-Policy/.exec(bundle)?.[0]).toBeUndefined();
});

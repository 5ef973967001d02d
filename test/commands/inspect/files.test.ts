import { ask, askJson } from "../../support/in-process.ts";
import { inflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { sampleManifest } from "../../../images/archive.ts";
import { contentHash } from "../../../images/manifest.ts";
import { viewOf } from "../../../src/base/bytes.ts";
import { dirEntry, fileExtent, INLINE_DATA_START } from "../../../src/ondisk/file-items.ts";
import { KeyType } from "../../../src/ondisk/key.ts";
import { sample } from "../../support/sample.ts";

function addressOf(image, path) {
  const [{ view, at }] = image.itemsOf(path, KeyType.EXTENT_DATA);
  return fileExtent.diskBytenr.get(view, at);
}

/** Points a symlink at another target of the same length. */
function retarget(image, path, target) {
  const [item] = image.itemsOf(path, KeyType.EXTENT_DATA);
  expect(target.length).toBe(item.size - INLINE_DATA_START);
  image.editBlock(item.leaf.address, (bytes) =>
    bytes.set(Buffer.from(target), item.at + INLINE_DATA_START),
  );
}

test("ls lists by name, with modes, devices and targets", async () => {
  const { paths } = await sample("basic");
  expect((await ask("ls", paths)).stdout).toMatch(/^collide\ndata\ndocs\nhome\n/);
  expect((await ask("ls", paths, "links/folder")).stdout).toBe("a.txt\n");
  expect((await ask("ls -R", paths, "home/nested/../../docs")).stdout).toBe("/docs/a.txt\n");
  const { stdout, status } = await ask("ls -lR", paths);
  expect(stdout).toMatch(/^-rwsr-xr-x +1 +1000 +1000 +80 \S+ \S+ \/meta\/setuid$/m);
  expect(stdout).toMatch(/^drwxrwxrwt .* \/meta\/sticky$/m);
  expect(stdout).toMatch(/^b.* 4000, 70000 .* \/special\/block$/m);
  expect(stdout).toMatch(/^l.* \/links\/relative -> \.\.\/docs\/a\.txt$/m);
  expect(stdout).toMatch(/ 1969-07-2\d .* \/meta\/old$/m);
  expect(status).toBe(0);
});

test("a name that is not UTF-8 is escaped, exact in JSON, and can be typed as shown", async () => {
  const { paths } = await sample("basic");
  expect((await ask("ls", paths, "odd")).stdout).toContain("escape-\\x1b[31m\nlatin1-\\xe9\\xff\n");
  const { entries } = await askJson("ls", paths, "odd");
  const exact = entries.flatMap(({ nameBytes }) => nameBytes ?? []);
  expect(exact).toEqual([Buffer.from("latin1-\xe9\xff", "latin1").toString("base64")]);
  for (const typed of ["odd/latin1-\\xe9\\xff", "odd/latin1-\ufffd\ufffd"]) {
    expect((await ask("cat", paths, typed)).stdout).toBe("latin1-%e9%ff\n");
  }
});

test("cat gives holes, preallocated space and compressed data as a mount does", async () => {
  const { paths } = await sample("basic");
  for (const path of ["data/sparse.bin", "data/prealloc.bin", "data/empty", "lzo/book.txt"]) {
    const { bytes, status, stderr } = await ask("cat", paths, path);
    expect([contentHash(bytes), status, stderr]).toEqual([
      sampleManifest("basic")[path].hash,
      0,
      "",
    ]);
  }
  expect(await ask("cat", paths, "data/nodatacow.bin")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("never had checksums"),
  });
});

test("symlinks stay inside the image, and a loop ends", async () => {
  const image = await sample("basic");
  const { stdout } = await ask("cat", image.paths, "docs/a.txt");
  retarget(image, "links/dangling", "/../docs//a.txt");
  expect((await ask("cat", image.paths, "links/dangling")).stdout).toBe(stdout);
  retarget(image, "links/dangling", "../../../etc/..");
  expect((await ask("ls", image.paths, "links/dangling/")).stderr).toContain('no "etc" in /');
  retarget(image, "links/folder", "folder/");
  expect((await ask("cat", image.paths, "links/folder")).stderr).toContain("form a loop");
});

test.each([
  ["cat", "docs/b.txt", 'there is no "b.txt" in /docs'],
  ["cat", "help", 'there is no "help" in /'],
  ["cat", "docs", "it is a folder"],
  ["cat", "special/fifo", "not a regular file"],
  ["ls", "docs/a.txt/", "/docs/a.txt is not a folder"],
  ["subvolume show", "docs", "not a subvolume"],
  ["inspect-internal encoded-read --offset 1M", "docs/a.txt", "has only 300 bytes"],
  ["dump-tree", "--path=docs/b.txt", 'there is no "b.txt"'],
])("%s %s gets a sentence", async (command, path, sentence) => {
  const { status, stdout, stderr } = await ask(command, (await sample("basic")).paths, path);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
  expect(stderr).toContain(sentence);
});

test("a bad sector is named by cat, extents and encoded-read, and each exits 1", async () => {
  const image = await sample("basic");
  image.writeLogical(addressOf(image, "data/photo.bin") + 8192, Buffer.from("wrong"));
  for (const command of ["cat", "inspect-internal extents", "inspect-internal encoded-read"]) {
    const { status, stderr } = await ask(command, image.paths, "data/photo.bin");
    expect(stderr).toContain("no copy matches its checksum (bytes 8192 to 12287)");
    expect(status).toBe(1);
  }
  expect((await ask("cat", image.paths, "data/photo.bin")).bytes.length).toBe(200_000);
  const { extents } = await askJson("inspect-internal extents", image.paths, "data/photo.bin");
  expect(extents).toMatchObject([{ checksum: "mismatch", shared: false }]);
  const further = await ask(
    "inspect-internal encoded-read --offset 12K",
    image.paths,
    "data/photo.bin",
  );
  expect(further.status).toBe(0);
});

test("a bad mirror costs cat nothing", async () => {
  const image = await sample("raid1");
  image.writeLogical(addressOf(image, "data/photo.bin"), Buffer.from("wrong"), 0);
  const { bytes, status } = await ask("cat", image.paths, "data/photo.bin");
  expect([contentHash(bytes), status]).toEqual([sampleManifest("raid1")["data/photo.bin"].hash, 0]);
});

test("an encoded read decodes to the file", async () => {
  const { paths } = await sample("basic");
  const { bytes, stderr } = await ask(
    "inspect-internal encoded-read --offset 0x1000",
    paths,
    "zlib/book.txt",
  );
  expect(stderr).toBe(
    "len 126976 unencoded_len 131072 unencoded_offset 4096 compression 1 (zlib)\n",
  );
  const whole = (await ask("cat", paths, "zlib/book.txt")).bytes;
  expect(inflateSync(bytes).equals(whole.subarray(0, 131072))).toBe(true);
});

test("a file is found without its DIR_ITEM, and listed without its inode", async () => {
  const image = await sample("basic");
  const { stdout } = await ask("cat", image.paths, "docs/a.txt");
  image.removeItem(image.itemsOf("docs", KeyType.DIR_ITEM)[0]);
  expect((await ask("cat", image.paths, "docs/a.txt")).stdout).toBe(stdout);
  image.removeItem(image.itemsOf("docs/a.txt", KeyType.INODE_ITEM)[0]);
  expect(await ask("ls -l --no-salvage", image.paths, "docs")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^-\?{9} .* 300 +\? a\.txt\n$/),
    stderr: expect.stringContaining("its inode is lost"),
  });
});

test("a folder inside itself is listed once", async () => {
  const image = await sample("basic");
  for (const type of [KeyType.DIR_ITEM, KeyType.DIR_INDEX]) {
    image.replaceItem(image.itemsOf("docs", type)[0], (old) => {
      const location = { objectid: image.inodeOf("docs").inode };
      dirEntry.write(viewOf(old.data), 0, { location, type: 2 });
      return [old];
    });
  }
  expect(await ask("ls -R --no-salvage", image.paths, "docs")).toMatchObject({
    status: 1,
    stdout: "/docs/a.txt\n",
  });
});

test("a path that damage may hide exits 1, not 2", async () => {
  const image = await sample("basic");
  image.zeroBlock(image.pristine.tree(image.inodeOf("home").subvolume).rootPointer.address);
  const { status, stderr } = await ask("cat --no-salvage", image.paths, "home/bob/file-001.txt");
  expect(stderr).toMatch(/warning: \/home: .*lost[^]*there is no "bob" in \/home/);
  expect(status).toBe(1);
});

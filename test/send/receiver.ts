/** A receiver in memory, which is stricter than a real one: it fails on any command that does not apply. */
import { createHash } from "node:crypto";
import { isZeros, viewOf } from "../../src/base/bytes.ts";
import { decompress } from "../../src/ondisk/compression/decompress.ts";
import { rawCrc32c } from "../../src/ondisk/crc32c.ts";
import { FileType, fileTypeOfMode } from "../../src/ondisk/file-items.ts";
import { symlinkTarget } from "../../src/restore/symlink-target.ts";
import { SendAttribute, SendCommand } from "../../src/send/stream.ts";

const BLOCK = 4096;
const nameOf = (table, number) => Object.keys(table).find((name) => table[name] === number);

function must(holds, complaint) {
  if (!holds) throw new Error(complaint);
}

/** Each is its attributes by name, and its `type`. */
export function commandsIn(stream) {
  must(stream.toString("latin1", 0, 13) === "btrfs-stream\0", "no magic");
  const version = stream.readUInt32LE(13);
  const commands = [];
  for (let start = 17, end; start < stream.length; start = end) {
    end = start + 10 + stream.readUInt32LE(start);
    const bytes = Buffer.from(stream.subarray(start, end)).fill(0, 6, 10);
    must(rawCrc32c(0, viewOf(bytes), 0, bytes.length) === stream.readUInt32LE(start + 6), "CRC");
    must(version > 1 || bytes.length < 65536, "a command is too long");
    const command = { type: nameOf(SendCommand, bytes.readUInt16LE(4)) };
    for (let at = 10; at < bytes.length;) {
      const name = nameOf(SendAttribute, bytes.readUInt16LE(at));
      const isRest = version > 1 && name === "DATA";
      const from = at + (isRest ? 2 : 4);
      at = isRest ? bytes.length : from + bytes.readUInt16LE(at + 2);
      const value = bytes.subarray(from, at);
      if (/DATA/.test(name)) command[name] = value;
      else if (/PATH|NAME/.test(name)) command[name] = value.toString("latin1");
      else if (/UUID|TIME/.test(name)) command[name] = value.toString("hex");
      else {
        command[name] = value.length === 4 ? value.readUInt32LE() : Number(value.readBigUInt64LE());
      }
    }
    commands.push(command);
  }
  must(commands.at(-1).type === "END", "no end");
  return commands;
}

function node(type, rest = {}) {
  return { type, size: 0, blocks: new Map(), xattrs: {}, members: new Map(), ...rest };
}

function write(file, offset, bytes) {
  for (let at = offset - (offset % BLOCK); at < offset + bytes.length; at += BLOCK) {
    const block = file.blocks.get(at) ?? new Uint8Array(BLOCK);
    block.set(
      bytes.subarray(Math.max(at - offset, 0), at + BLOCK - offset),
      Math.max(offset - at, 0),
    );
    file.blocks.set(at, block);
  }
  file.size = Math.max(file.size, offset + bytes.length);
}

function zero(file, start, end) {
  for (const [at, block] of file.blocks) {
    block.fill(0, Math.max(start - at, 0), Math.max(end - at, 0));
  }
}

function find(root, path) {
  const found = path
    .split("/")
    .filter(Boolean)
    .reduce((at, name) => at?.members.get(name), root);
  must(found, `there is no ${path}`);
  return found;
}

export class Receiver {
  constructor(earlier) {
    this.subvolumes = new Map(earlier?.subvolumes);
  }

  /** Gives what the new subvolume holds. */
  receive(stream) {
    const [first, ...commands] = commandsIn(stream);
    const parent = first.type === "SNAPSHOT" && this.subvolumes.get(first.CLONE_UUID);
    must(parent !== undefined, "there is no such parent");
    const root = parent ? structuredClone(parent) : node(FileType.DIR);
    this.subvolumes.set(first.UUID, root);
    for (const command of commands.slice(0, -1)) this.apply(root, command);
    const entries = (file, path) => [
      [path, file],
      ...[...file.members].flatMap(([name, each]) =>
        entries(each, path ? `${path}/${name}` : name),
      ),
    ];
    return describe(entries(root, ""));
  }

  apply(root, command) {
    const { type, PATH: path, FILE_OFFSET: offset } = command;
    const placeOf = (whole) => {
      const directory = find(root, whole.slice(0, whole.lastIndexOf("/") + 1));
      must(directory.type === FileType.DIR, `${whole} is in no directory`);
      directory.time = "now";
      return [directory.members, whole.split("/").at(-1)];
    };
    const put = (whole, file, mayReplace) => {
      const [members, name] = placeOf(whole);
      const isFree = !members.has(name) || (mayReplace && members.get(name).type !== FileType.DIR);
      must(isFree, `${whole} exists`);
      members.set(name, file);
    };
    must(!/^(MK|SYMLINK)/.test(type) || "INO" in command, `${type} ${path} has no number`);
    if (type === "MKFILE") return put(path, node(FileType.FILE));
    if (type === "MKDIR") return put(path, node(FileType.DIR));
    if (type === "SYMLINK") return put(path, node(FileType.SYMLINK, { target: command.PATH_LINK }));
    if (type.startsWith("MK")) return put(path, node(fileTypeOfMode(command.MODE)));
    if (type === "LINK") return put(path, find(root, command.PATH_LINK));

    const file = find(root, path);
    if (["RENAME", "UNLINK", "RMDIR"].includes(type)) {
      const isEmptyDirectory = file.type === FileType.DIR && file.members.size === 0;
      if (type !== "RENAME") {
        must(type === "RMDIR" ? isEmptyDirectory : file.type !== FileType.DIR, `${type} ${path}`);
      }
      const [members, name] = placeOf(path);
      members.delete(name);
      return type === "RENAME" && put(command.PATH_TO, file, true);
    }
    if (type === "CHOWN") return (file.owner = [command.UID, command.GID]);
    if (type === "CHMOD") return (file.mode = command.MODE);
    if (type === "UTIMES") return (file.time = Buffer.from(command.MTIME, "hex").readUInt32LE(8));
    if (type === "SET_XATTR") {
      return (file.xattrs[command.XATTR_NAME] = command.XATTR_DATA.toString("hex"));
    }
    if (type === "REMOVE_XATTR") {
      return must(
        file.xattrs[command.XATTR_NAME] !== undefined && delete file.xattrs[command.XATTR_NAME],
        type,
      );
    }

    must(file.type === FileType.FILE, `${type} ${path}`);
    file.time = "now";
    if (type === "WRITE") return write(file, offset, command.DATA);
    if (type === "TRUNCATE") return zero(file, (file.size = command.SIZE), Infinity);
    if (type === "FALLOCATE") {
      return command.FALLOCATE_MODE === 3 && zero(file, offset, offset + command.SIZE);
    }
    if (type === "ENCODED_WRITE") {
      const decoded = new Uint8Array(command.UNENCODED_LEN);
      must(decompress([0, 1, 3, 2][command.COMPRESSION], command.DATA, decoded, BLOCK).ok, type);
      return write(
        file,
        offset,
        decoded.subarray(command.UNENCODED_OFFSET).subarray(0, command.UNENCODED_FILE_LEN),
      );
    }
    const { CLONE_OFFSET: from, CLONE_LEN: length } = command;
    const original = find(this.subvolumes.get(command.CLONE_UUID), command.CLONE_PATH);
    const isToEnd = from + length === original.size && offset + length >= file.size;
    must(from + length <= original.size && (length % BLOCK === 0 || isToEnd), `${type} ${path}`);
    for (let at = 0; at < length; at += BLOCK) {
      write(file, offset + at, original.blocks.get(from + at).subarray(0, length - at));
    }
  }
}

function describe(entries) {
  const firstNames = new Map();
  const described = entries
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([path, file]) => {
      if (!firstNames.has(file)) firstNames.set(file, path);
      const hash = createHash("sha1");
      for (const [at, block] of [...file.blocks].sort(([a], [b]) => a - b)) {
        if (!isZeros(block)) hash.update(`${at}`).update(block);
      }
      const { type, size, target, xattrs, owner, mode, time } = file;
      const attributes = owner && { owner, mode, time };
      return [
        path,
        {
          type,
          size,
          target,
          xattrs,
          attributes,
          hash: hash.digest("hex"),
          first: firstNames.get(file),
        },
      ];
    });
  return Object.fromEntries(described);
}

/** The same description of what every reader sees in a subvolume. */
export function describeNamespace(namespace) {
  const entries = [];
  const files = new Map();
  const visit = (entry) => {
    const { number, type, size, attributes, xattrs } = entry.inode;
    if (type === FileType.UNKNOWN) return;
    const target =
      type === FileType.SYMLINK
        ? symlinkTarget(namespace.content, entry)?.toString("latin1")
        : undefined;
    const isFile = type === FileType.FILE || (type === FileType.SYMLINK && !target);
    const file =
      (type !== FileType.DIR && files.get(number)) ||
      node(isFile ? FileType.FILE : type, { target });
    files.set(number, file);
    for (const { offset, bytes } of isFile ? namespace.read(entry) : []) write(file, offset, bytes);
    for (const { name, value } of xattrs) file.xattrs[name] = Buffer.from(value).toString("hex");
    if (isFile) file.size = size;
    if (attributes) {
      const { uid, gid, permissions, modified } = attributes;
      const mode = type === FileType.SYMLINK ? undefined : permissions;
      Object.assign(file, { owner: [uid, gid], mode, time: modified.nanoseconds });
    }
    entries.push([entry.path, file]);
    for (const member of type === FileType.DIR ? namespace.readdir(entry) : []) {
      if (!member.isSubvolume) visit(namespace.open(entry, member));
    }
  };
  visit(namespace.root());
  return describe(entries);
}

/** The library's calls. Each goes through the same functions as its command. */
import { bytesOf, toText } from "../base/byte-string.ts";
import { bufferOf, formatUuid } from "../base/bytes.ts";
import { summaryOf } from "../checker/catalogue.ts";
import type { SourceGuard } from "../devices/host/source-guard.ts";
import type { Entry } from "../files/namespace.ts";
import { diagnose } from "../fsck/diagnose.ts";
import { Browser, isDirectory, shownPath } from "../inspect/browser.ts";
import { factsOf, withZeros } from "../inspect/file-facts.ts";
import { Inspection, LookupError } from "../inspect/inspection.ts";
import type { Views } from "../inspect/views.ts";
import { ALL_KEYS, KeyType, signed, TreeId, unsigned } from "../ondisk/key.ts";
import { itemFields } from "../print-tree/item-json.ts";
import { formatKeyType } from "../print-tree/key-text.ts";
import { rehearseRestore, restoreToFolder, restoreToTar } from "../restore/restore.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import type { Calls } from "./calls.ts";
import { checkOptions, pathOf, type CallName, type OptionsOf } from "./options.ts";
import { planRepair } from "./planning.ts";
import { RestoreCall } from "./restore-call.ts";
import type * as Public from "./api.ts";

interface Opening {
  /** The devices that were given as paths. */
  readonly paths: readonly string[];
  readonly guard: SourceGuard;
  readonly close: () => void;
  readonly onNotice: Public.OpenOptions["onNotice"];
}

export class OpenFilesystem implements Public.Filesystem {
  readonly uuid: string;
  readonly label: string;
  readonly generation: bigint;
  readonly #volume: SalvagedVolume;
  readonly #calls: Calls;
  readonly #views: Views;
  #opening: Opening | undefined;

  constructor(views: Views, calls: Calls, opening: Opening) {
    const { volume } = views;
    const { fields, label } = volume.superblock;
    this.uuid = formatUuid(fields.fsid);
    this.label = bufferOf(label).toString();
    this.generation = fields.generation;
    this.#volume = volume;
    this.#calls = calls;
    this.#views = views;
    this.#opening = opening;
  }

  async trees(options: Public.ReadOptions = {}): Promise<bigint[]> {
    this.#hear("trees", options);
    const ids = new Set([TreeId.ROOT, TreeId.CHUNK].map(unsigned));
    for await (const { key } of this.#items(TreeId.ROOT, options)) {
      if (key.type === KeyType.ROOT_ITEM) ids.add(key.objectid);
    }
    return [...BigUint64Array.from(ids).sort()];
  }

  items(tree: bigint | number, options: OptionsOf<"items"> = {}): AsyncIterable<Public.Item> {
    this.#hear("items", options);
    return this.#items(tree, options);
  }

  #items(tree: bigint | number, options: OptionsOf<"items">): AsyncIterable<Public.Item> {
    const { first = ALL_KEYS.first, last = ALL_KEYS.last } = options;
    return this.#ask(options, "Reading items", function* (inspection) {
      const { volume, task } = inspection;
      const sizes = {
        sectorSize: volume.superblock.sectorSize,
        checksumSize: volume.checksum.size,
      };
      const found = volume.tree(signed(BigInt(tree)));
      if (!found) throw new LookupError(`there is no tree ${tree}`);
      for (const item of inspection.items(found, { first, last })) {
        const data = new Uint8Array(item.data());
        const fields = (): Record<string, unknown> => itemFields(item, sizes);
        yield { key: item.key(), type: formatKeyType(item.type), data, fields };
        task.advance(1);
      }
    });
  }

  stat(path: Public.Path, options: Public.ReadOptions = {}): Promise<Public.FileInfo> {
    this.#hear("stat", options);
    return this.#askAbout(path, options, infoOf);
  }

  xattrs(path: Public.Path, options: Public.ReadOptions = {}): Promise<Public.Xattr[]> {
    this.#hear("xattrs", options);
    return this.#askAbout(path, options, (_, { inode }) =>
      inode.xattrs
        .toSorted((a, b) => (a.name < b.name ? -1 : 1))
        .map(({ name, value }) => ({
          name: toText(name),
          nameBytes: bytesOf(name),
          value: Buffer.from(value),
        })),
    );
  }

  list(path: Public.Path, options: OptionsOf<"list"> = {}): AsyncIterable<Public.FileInfo> {
    this.#hear("list", options);
    return this.#ask(options, "Listing", function* (inspection) {
      const browser = new Browser(inspection);
      const folder = browser.resolve(path);
      if (!isDirectory(folder)) {
        throw new LookupError(`${shownPath(folder)} is not a folder`, "ENOTDIR");
      }
      for (const file of browser.list(folder, options.recursive ?? false)) {
        yield infoOf(browser, file);
        inspection.task.advance(1);
      }
    });
  }

  read(path: Public.Path, options: OptionsOf<"read"> = {}): AsyncIterable<Uint8Array> {
    this.#hear("read", options);
    return this.#ask(options, "Finding a file", function* (inspection) {
      const { namespace, task } = inspection;
      const browser = new Browser(inspection);
      const file = browser.resolveFile(path);
      const { start = 0, end: wanted = Infinity } = options;
      const isWhole = Number.isInteger(start) && (Number.isInteger(wanted) || wanted === Infinity);
      if (!isWhole || start < 0 || wanted < start) {
        throw new RangeError("start and end are whole numbers, and end is not before start");
      }
      const end = Math.max(Math.min(wanted, file.inode.size), start);
      task.begin("Reading", end - start);
      for (const bytes of withZeros(namespace.read(file, { start, end }), start, end)) {
        yield Buffer.from(bytes);
        task.advance(bytes.length);
      }
      browser.noteDamage(file);
    });
  }

  check(options: OptionsOf<"check"> = {}): Promise<Public.CheckResult> {
    this.#hear("check", options);
    return this.#calls.run(options, async (task) => {
      const diagnosis = await diagnose(this.#volume, { verifyData: options.verifyData }, task);
      const findings = [...diagnosis.accidents, ...diagnosis.findings].map(
        ({ problem, severity, files }) => ({
          id: problem.id,
          severity,
          summary: summaryOf(problem),
          paths: Array.from(files, (file) => diagnosis.paths.pathOf(file).toString()),
        }),
      );
      const { isClean: clean, isDataVerified: dataVerified, unchecked } = diagnosis;
      return { clean, findings, dataVerified, unchecked };
    });
  }

  planRepair(options: OptionsOf<"planRepair"> = {}): Promise<Public.RepairPlan> {
    this.#hear("planRepair", options);
    return this.#calls.run(options, (task) => planRepair(this.#volume, options, task));
  }

  async restore(
    target: string | URL,
    options: Public.RestoreOptions = {},
  ): Promise<Public.RestoreResult> {
    const folder = pathOf(target);
    if (typeof folder !== "string") throw new TypeError("restore takes a folder, then options");
    const onWarning = this.#hear("restore", options);
    const guard = this.#opening?.guard;
    const result = this.#calls.run(options, async (task) => {
      const { force, dryRun, overwrite } = options;
      guard?.willWrite(force || dryRun ? [] : [{ what: "the destination", path: folder }]);
      const run = await RestoreCall.prepare(this.#volume, options, onWarning, task);
      if (dryRun) {
        await rehearseRestore(run.plan, run, task);
        return run.result();
      }
      const { onOutcome } = run;
      const folderOptions = { overwrite, spare: this.#opening!.paths, onOutcome, onWarning };
      return run.result((await restoreToFolder(run.plan, folder, folderOptions, task)).report);
    });
    return result.finally(() => guard?.willWrite([]));
  }

  tar(options: OptionsOf<"tar"> = {}): AsyncIterable<Uint8Array> {
    return this.#tar({ ...options, dryRun: false }, this.#hear("tar", options));
  }

  async *#tar(
    options: Public.RestoreOptions & Public.ReadOptions,
    onWarning: Public.TaskOptions["onNotice"],
  ): AsyncGenerator<Uint8Array> {
    const volume = this.#volume;
    let run: RestoreCall | undefined;
    try {
      yield* this.#calls.pull(options, async (write, task) => {
        run = await RestoreCall.prepare(volume, options, onWarning, task);
        await restoreToTar(run.plan, write, run, task);
      });
    } finally {
      if (run) tellOf(run.damage, options);
    }
  }

  close(): void {
    this.#calls.close();
    this.#opening?.close();
    this.#opening = undefined;
  }

  /** Tells of the options that a call does not know. Gives the listener for its other notices. */
  #hear(call: CallName, options: Public.TaskOptions): Public.TaskOptions["onNotice"] {
    return checkOptions(call, options, this.#opening?.onNotice);
  }

  async #askAbout<Value>(
    path: Public.Path,
    options: Public.ReadOptions,
    answer: (browser: Browser, file: Entry) => Value,
  ): Promise<Value> {
    const found = [];
    const answers = this.#ask(options, "Finding a file", function* (inspection) {
      const browser = new Browser(inspection);
      const file = browser.resolve(path, { follow: false });
      yield answer(browser, file);
      browser.noteDamage(file);
    });
    for await (const value of answers) found.push(value);
    return found[0]!;
  }

  /** Damage is told of at the end, also if the caller stops early or nothing was found. */
  #ask<Value>(
    options: Public.ReadOptions,
    stage: string,
    answer: (inspection: Inspection) => Iterable<Value>,
  ): AsyncIterable<Value> {
    const views = this.#views;
    return this.#calls.stream(options, function* (task) {
      const inspection = new Inspection(views.volume, task, views);
      task.begin(stage, 0, "items");
      try {
        yield* answer(inspection);
      } finally {
        tellOf(inspection.damage, options);
      }
    });
  }
}

function tellOf(damage: ReadonlySet<string>, { onDamage, signal }: Public.ReadOptions): void {
  if (onDamage) return damage.forEach((message) => onDamage(message));
  if (damage.size === 0 || signal?.aborted) return;
  throw Object.assign(new Error([...damage].join("\n")), { code: "EIO" });
}

function infoOf(browser: Browser, file: Entry): Public.FileInfo {
  const facts = factsOf(browser, file);
  const { type, subvolume, inode, size, permissions, links, uid, gid, modified } = facts;
  return {
    path: facts.path.toString(),
    pathBytes: facts.path,
    ...{ type, subvolume, inode, size, permissions, links, uid, gid, modified },
    target: facts.target?.toString(),
  };
}

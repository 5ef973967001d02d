/** A family's files, for the page: pictures, sound, versions in snapshots, and hostile names. */
import { mkdirSync, renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { MIB } from "../../src/base/numbers.ts";
import { put, Random, writeAt } from "../content.ts";
import { btrfs, commit, makeFilesystem, mounted } from "../kernel.ts";
import { landscape, tone, waveHeader } from "../media.ts";
import { fallocate, fallocateMode } from "../system-calls.ts";
import { writeCommonFiles, type Recipe } from "./recipe.ts";

const PLACES = "bay cliffs dawn dunes evening harbour hills lake pass ridge valley".split(" ");
const FIRST_DAY = Date.UTC(2024, 6, 6, 9) / 1000;
const RECORDING_SIZE = 40 * MIB;
const SCRIPT = "document.title='hacked'";

const HOSTILE: Record<string, string> = {
  [`<img src=x onerror="${SCRIPT}">.txt`]: "markup in a name\n",
  'a"; filename="evil.exe\r\nSet-Cookie: hacked=1': "a header in a name\n",
  "gpj.\u202eexe": "a name that reads backwards\n",
  "#?&path=%2e%2e+ [*]'$(id)": "an address and a command in a name\n",
  "page.html": `<!doctype html><script>${SCRIPT}</script>`,
  "drawing.svg": `<svg xmlns="http://www.w3.org/2000/svg" onload="${SCRIPT}"/>`,
  "disguised.png": `<!doctype html><script>${SCRIPT}</script>`,
};

export const album: Recipe = (folder) => {
  const devices = makeFilesystem(folder, { mkfs: "-L Family -n 4096", deviceSize: 256 * MIB });
  mounted(devices, "", (top) => {
    const random = new Random("album");
    const home = `${top}/home`;
    const dated = (path: string, content: Buffer, day: number): void => {
      put(`${home}/${path}`, content);
      utimesSync(`${home}/${path}`, FIRST_DAY, FIRST_DAY + day * 86_400);
    };
    writeCommonFiles(top);
    btrfs("subvolume", "create", home);
    PLACES.forEach((place, day) => dated(`Photos/Summer/${place}.png`, landscape(day), day));
    dated("Photos/Winter/snow.png", landscape(31), 170);
    dated("Letters/diary.txt", random.prose(20_000), 20);
    dated("Letters/draft.txt", random.prose(5000), 21);
    dated("Letters/Café menu.txt", random.prose(400), 22);

    // Too large to be read unasked, and nearly all of it silence that takes no room in the sample.
    const recording = `${home}/Music/recording.wav`;
    put(recording, Buffer.concat([waveHeader(RECORDING_SIZE), tone()]));
    commit(top);
    fallocate(recording, fallocateMode.extend, 0, RECORDING_SIZE);
    writeAt(recording, RECORDING_SIZE - MIB, tone());

    mkdirSync(`${top}/snapshots`);
    for (const name of ["last-month", "last-week"]) {
      btrfs("subvolume", "snapshot", "-r", home, `${top}/snapshots/${name}`);
    }
    dated("Photos/Summer/lake.png", landscape(12), 30);
    renameSync(`${home}/Letters/draft.txt`, `${home}/Letters/final.txt`);

    for (const [name, text] of Object.entries(HOSTILE)) put(`${top}/odd/${name}`, text);
    writeFileSync(Buffer.from(`${top}/odd/latin-\xe9\xff.txt`, "latin1"), "not UTF-8\n");
    symlinkSync("/etc/passwd", `${top}/odd/link`);
    mkdirSync(`${top}/odd/empty`);
    dated("Photos/Summer/thrown away.png", landscape(20), 31);
    commit(top);
    rmSync(`${home}/Photos/Summer/thrown away.png`);
  });
  return { devices };
};

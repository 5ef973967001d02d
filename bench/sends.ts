/** Our send stream, beside that of `btrfs send`. */
import { run } from "../images/kernel.ts";
import { dropFromCache, LAUNCHER, medianOf, type Measurement } from "./measure.ts";
import { onKernelMount } from "./mounts.ts";

/** `words` end with the subvolume. The two take turns. */
export function compareSends(
  image: string,
  words: string,
  runs: number,
): [ours: Measurement, kernel: Measurement] {
  const script = `env -u NODE_EXTRA_CA_CERTS "$0" "$1" send "$2" ${words} | cat > /dev/null`;
  const ours = [];
  const kernel = [];
  for (let round = 0; round < runs; round++) {
    dropFromCache(image);
    const start = performance.now();
    run("bash", "-o", "pipefail", "-c", script, process.execPath, LAUNCHER, image);
    ours.push({ seconds: (performance.now() - start) / 1000, peakBytes: 0 });
    kernel.push(onKernelMount(image, `btrfs send ${words} | cat`));
  }
  return [medianOf(ours), medianOf(kernel)];
}

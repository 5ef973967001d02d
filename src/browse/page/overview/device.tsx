/** One device: the layers down to it, and a picture of what lies where. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { CellKind, DevicePicture, FilesystemCard } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Badge, FileLinks, Pending } from "../parts.tsx";
import { hrefOf } from "../route.ts";
import { useAnswer } from "../server.ts";
import { count, counted, sentence, size } from "../wording.ts";

const CELL_WORDS: Record<CellKind, string> = {
  data: "File data",
  metadata: "Metadata: names and places",
  both: "Data and metadata",
  free: "Unused",
  absent: "Not there",
};

const STATE_BADGES: Partial<Record<DevicePicture["state"], VNode>> = {
  missing: <Badge status="lost" label="Missing" />,
  stale: <Badge status="suspect" label="Out of date" />,
  truncated: <Badge status="damaged" label="Cut short" />,
};

const STEPS: Record<string, number> = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 };

export function Device(props: { device: DevicePicture; filesystem: FilesystemCard }): VNode {
  const { device, filesystem } = props;
  const { devid, cells, cellSize, damaged, layers } = device;
  const [chosen, choose] = useState<number>();
  const kinds = (Object.keys(CELL_WORDS) as CellKind[]).filter((kind) => cells.includes(kind));
  const shares = kinds.map((kind) => {
    const share = cells.filter((each) => each === kind).length / cells.length;
    return `${CELL_WORDS[kind]} ${Math.round(100 * share)}%`;
  });

  // The damaged spots are one stop of the Tab key, and the arrows go between them.
  const step = (event: KeyboardEvent): void => {
    const spots = [...(event.currentTarget as Element).querySelectorAll("button")];
    const from = spots.indexOf(event.target as HTMLButtonElement);
    if (!(event.key in STEPS) || from < 0) return;
    event.preventDefault();
    spots[from + STEPS[event.key]!]?.focus();
  };

  return (
    <section class="card device">
      <h3>
        <Icon name="disk" /> <bdi>{device.name ?? `Device ${devid}`}</bdi>
        <span class="quiet">{size(device.size)}</span>
        {STATE_BADGES[device.state]}
      </h3>
      {layers.length > 0 && (
        <ol class="layers" aria-label="Layers, from the outside in">
          {[...layers, `btrfs ${filesystem.label && `“${filesystem.label}”`}`].map(
            (layer, index) => (
              <li>
                {index > 0 && <Icon name="next" />}
                <bdi>{layer}</bdi>
              </li>
            ),
          )}
        </ol>
      )}
      <div class="cells" role="group" aria-label={shares.join(", ")} onKeyDown={step}>
        {cells.map((kind, cell) =>
          damaged.includes(cell) ? (
            <button
              class="cell hit"
              aria-label={`Damage at ${size(cell * cellSize)}`}
              aria-pressed={cell === chosen}
              tabIndex={cell === (chosen ?? damaged[0]) ? 0 : -1}
              onClick={() => choose(cell === chosen ? undefined : cell)}
            >
              !
            </button>
          ) : (
            <span class={`cell ${kind}`} />
          ),
        )}
      </div>
      <ul class="legend">
        {kinds.map((kind) => (
          <li>
            <span class={`cell ${kind}`} /> {CELL_WORDS[kind]}
          </li>
        ))}
        {damaged.length > 0 && (
          <li>
            <span class="cell hit">!</span> Damage: choose one to see its files
          </li>
        )}
        <li class="scale">A square is {size(cellSize)}</li>
      </ul>
      {chosen !== undefined && <Spot devid={devid} cell={chosen} cellSize={cellSize} />}
    </section>
  );
}

function Spot({ devid, cell, cellSize }: { devid: number; cell: number; cellSize: number }): VNode {
  const { answer: spot, failure } = useAnswer("spot", { devid, cell });
  if (!spot) return <Pending failure={failure} what="Finding the files that lie there" />;
  return (
    <div class="spot" role="status">
      <h4>
        {spot.fileCount > 0
          ? `The damage here touches ${counted(spot.fileCount, "file")}`
          : "The damage here touches no file that is known"}
      </h4>
      {spot.fileCount > 0 && <FileLinks {...spot} />}
      <p class="technical">
        Bytes {count(cell * cellSize)} to {count((cell + 1) * cellSize - 1)}.{" "}
        {spot.summaries.map(sentence).join(" ")}{" "}
        {spot.blocks.map((block) => (
          <>
            <a href={hrefOf({ view: "blocks", block: String(block) })}>Block {block}</a>{" "}
          </>
        ))}
      </p>
    </div>
  );
}

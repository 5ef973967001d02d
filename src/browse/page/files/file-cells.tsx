import type { VNode } from "preact";
import type { Row } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Badge } from "../parts.tsx";
import type { TickState } from "../ticks.ts";
import { isFolder } from "../view.ts";
import { day, moment, size } from "../wording.ts";

const PICTURE_NAMES = /\.(jpe?g|png|gif|webp|bmp|avif|heic)$/i;

export function FileCells(props: { row: Row; tick: TickState; showsFolder?: boolean }): VNode {
  const { row, tick, showsFolder } = props;
  const { name, kind, modified } = row;
  return (
    <>
      <span class="tick" role="gridcell">
        <TickBox label={`Tick ${name}`} state={tick} />
      </span>
      <span class="name" role="gridcell" title={name}>
        <Icon name={kind === "file" && PICTURE_NAMES.test(name) ? "picture" : kind} />
        <span class="names">
          <bdi>{name}</bdi>
          {showsFolder && <bdi class="quiet">{row.within}</bdi>}
        </span>
        {(kind === "subvolume" || kind === "snapshot") && <span class="tag">{kind}</span>}
        {row.isDeleted && <span class="tag">deleted</span>}
      </span>
      <span class="size" role="gridcell">
        {kind === "file" && size(row.size)}
      </span>
      <span class="date" role="gridcell" title={moment(modified)}>
        {day(modified)}
      </span>
      <span class="state" role="gridcell">
        <RowBadge row={row} />
      </span>
    </>
  );
}

/** A folder is never called intact, since that would seem to vouch for what it holds. */
function RowBadge({ row }: { row: Row }): VNode | null {
  const isQuiet = isFolder(row) && (row.status === "intact" || row.status === "unread");
  if (isFolder(row) && row.status === "damaged") {
    return <Badge status="damaged" label="May lack files" />;
  }
  if (!isQuiet) return <Badge status={row.status} />;
  return row.holdsDamage ? <Badge status="suspect" label="Damage inside" /> : null;
}

/** Without `onClick`, its row takes the clicks and the keys. */
export function TickBox(props: { label: string; state: TickState; onClick?: () => void }): VNode {
  const { label, state, onClick } = props;
  return (
    <input
      type="checkbox"
      aria-label={label}
      title={state === "barred" ? "Its folder is left out" : undefined}
      tabIndex={onClick ? 0 : -1}
      checked={state === "on"}
      indeterminate={state === "partly"}
      disabled={state === "barred"}
      onClick={onClick}
    />
  );
}

/** A list of any length. Only the rows in sight exist, and only those near them are asked for. */
import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Row, Rows, Slice } from "../../protocol.ts";
import { Pending } from "../parts.tsx";
import { hrefOf, listKeyOf, parentOf } from "../route.ts";
import type { Asked } from "../server.ts";
import type { TickState } from "../ticks.ts";
import { isFolder, tickOf, type ViewProps } from "../view.ts";
import { FileCells, TickBox } from "./file-cells.tsx";

const ROW_HEIGHT = 44;
/** Browsers lay out nothing much taller. A longer list scrolls faster instead. */
const TALLEST = 15_000_000;
const SPARE_ROWS = 8;
const SLICE_STEP = 50;
/** An open file follows the cursor once that rests. */
const REST_MS = 150;

interface ListProps extends ViewProps {
  readonly rows: Asked<Rows>;
  readonly showFrom: (row: number) => void;
  readonly showsFolders?: boolean;
  readonly all: { readonly label: string; readonly state: TickState; toggle(): void };
  readonly waiting: string;
  readonly empty: string;
  readonly footer: string;
}

/** Whether the list that has just gone had the focus, which the next one then takes. */
let passesFocus = false;

/** Where the user was in each list, for when they come back to it. */
const lastPlaces = new Map<string, { top: number; cursor: number }>();

/** The rows to ask for, and the way to say which is the first in sight. */
export function useSlice(): [Slice, (row: number) => void] {
  const [step, setStep] = useState(0);
  const slice = { start: Math.max(step - 1, 0) * SLICE_STEP, count: 4 * SLICE_STEP };
  return [slice, (row) => setStep(Math.floor(row / SLICE_STEP))];
}

export function FileList(props: ListProps): VNode {
  const { rows, route, ticks, setTicks, all, showsFolders } = props;
  const { deleted } = route;
  const scroller = useRef<HTMLDivElement>(null);
  const [view, setView] = useState({ top: 0, height: 0 });
  const [lastPlace] = useState(lastPlaces.get(listKeyOf(route)));
  const [cursor, setCursor] = useState(lastPlace?.cursor ?? 0);
  const following = useRef<number>(undefined);

  const { total = 0, start = 0, rows: known = [] } = rows.answer ?? {};
  const height = Math.min(total * ROW_HEIGHT, TALLEST);
  const speed = height < TALLEST ? 1 : (total * ROW_HEIGHT - view.height) / (height - view.height);
  const offset = view.top * speed;
  const first = Math.max(Math.floor(offset / ROW_HEIGHT) - SPARE_ROWS, 0);
  const past = Math.min(Math.ceil((offset + view.height) / ROW_HEIGHT) + SPARE_ROWS, total);

  const measure = (): void => {
    const { scrollTop = 0, clientHeight = 0 } = scroller.current ?? {};
    setView({ top: scrollTop, height: clientHeight });
  };
  useLayoutEffect(() => {
    const element = scroller.current!;
    const observer = new ResizeObserver(measure);
    observer.observe(element);
    if (passesFocus) element.focus();
    passesFocus = false;
    return () => {
      observer.disconnect();
      clearTimeout(following.current);
    };
  }, []);
  useLayoutEffect(() => void (scroller.current!.scrollTop = lastPlace?.top ?? 0), [total > 0]);
  useEffect(() => props.showFrom(first), [first]);
  if (total > 0) lastPlaces.set(listKeyOf(route), { top: view.top, cursor });

  const leaveFor = (path: string): void => {
    passesFocus = true;
    location.hash = hrefOf({ path, deleted });
  };
  const open = (row: Row): void => {
    if (isFolder(row)) leaveFor(row.path);
    else location.hash = hrefOf({ ...route, file: row.path });
  };
  const toggle = (row: Row): void => setTicks(ticks.toggled(tickOf(row, deleted)));
  const moveTo = (wanted: number): void => {
    const index = Math.max(Math.min(wanted, total - 1), 0);
    const lowest = (index + 1) * ROW_HEIGHT - view.height;
    scroller.current!.scrollTop = Math.max(Math.min(offset, index * ROW_HEIGHT), lowest) / speed;
    setCursor(index);
    clearTimeout(following.current);
    const row = known[index - start];
    if (!route.file || !row || isFolder(row)) return;
    const follow = (): void => location.replace(hrefOf({ ...route, file: row.path }));
    following.current = setTimeout(follow, REST_MS);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const row = known[cursor - start];
    const page = Math.max(Math.floor(view.height / ROW_HEIGHT) - 1, 1);
    const actions: Record<string, () => unknown> = {
      ArrowDown: () => moveTo(cursor + 1),
      ArrowUp: () => moveTo(cursor - 1),
      PageDown: () => moveTo(cursor + page),
      PageUp: () => moveTo(cursor - page),
      Home: () => moveTo(0),
      End: () => moveTo(total),
      Enter: () => row && open(row),
      " ": () => row && toggle(row),
      Backspace: () => route.path && leaveFor(parentOf(route.path)),
    };
    const action = event.altKey || event.ctrlKey || event.metaKey ? undefined : actions[event.key];
    if (action) event.preventDefault();
    action?.();
  };

  const lines = Array.from({ length: Math.max(past - first, 0) }, (_, nth) => {
    const index = first + nth;
    const row = known[index - start];
    return (
      <div
        key={index}
        id={`row-${index}`}
        role="row"
        aria-rowindex={index + 1}
        aria-selected={route.file !== "" && row?.path === route.file}
        class={index === cursor ? "row cursor" : "row"}
        style={{ top: `${view.top + index * ROW_HEIGHT - offset}px`, height: `${ROW_HEIGHT}px` }}
        onClick={({ target }) => {
          setCursor(index);
          scroller.current!.focus();
          if (row) ((target as Element).closest(".tick") ? toggle : open)(row);
        }}
      >
        {row ? (
          <FileCells row={row} tick={ticks.stateOf(row.path)} showsFolder={showsFolders} />
        ) : (
          <span class="skeleton" role="gridcell" aria-label="Loading" />
        )}
      </div>
    );
  });

  return (
    <div class="list card">
      <div class="row heading">
        <span class="tick">
          <TickBox label={all.label} state={all.state} onClick={all.toggle} />
        </span>
        <span>Name</span>
        <span class="size">Size</span>
        <span class="date">Changed</span>
        <span class="state">Status</span>
      </div>
      <div
        ref={scroller}
        class="scroller"
        role="grid"
        tabIndex={0}
        aria-label="Files"
        aria-describedby="list-keys"
        aria-rowcount={total}
        aria-activedescendant={cursor >= first && cursor < past ? `row-${cursor}` : undefined}
        onScroll={measure}
        onKeyDown={onKeyDown}
      >
        <div class="rows" role="rowgroup" style={{ height: `${height}px` }}>
          {lines}
        </div>
        {!rows.answer && props.waiting && <Pending failure={rows.failure} what={props.waiting} />}
        {rows.answer?.total === 0 && <p class="pending">{props.empty}</p>}
      </div>
      <div class="list-footer">
        <span role="status">{props.footer}</span>
        <span id="list-keys">Arrows move · Enter opens · Space ticks · Backspace goes up</span>
      </div>
    </div>
  );
}

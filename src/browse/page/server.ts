/** The way to the server. Every address is relative, and so carries the token. */
import { useEffect, useRef, useState } from "preact/hooks";
import type { AnswerTo, InputOf, JobStatus, Location, Questions, Status } from "../protocol.ts";

export async function ask<Name extends keyof Questions>(
  name: Name,
  input: InputOf<Name>,
  signal?: AbortSignal,
): Promise<AnswerTo<Name>> {
  const headers = { "Content-Type": "application/json" };
  const request = { method: "POST", headers, body: JSON.stringify(input), signal };
  const response = await fetch(`ask/${name}`, request).catch(() => {
    throw new Error("btrfs-doctor does not answer");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** For a button: the status tells what came of it, or that the server is gone. */
export function order<Name extends keyof Questions>(name: Name, input: InputOf<Name>): void {
  ask(name, input).catch(() => {});
}

export function addressOf(use: "content" | "download", { path, deleted }: Location): string {
  return `${use}?path=${encodeURIComponent(path)}${deleted ? "&deleted" : ""}`;
}

/** Neither is set while the first answer is on its way. */
export interface Asked<Value> {
  readonly answer?: Value;
  readonly failure?: string;
}

/**
 * Asks again whenever the input or the version changes, one question at a time. The last answer
 * stays meanwhile, unless the subject has changed. That is the whole input by default.
 */
export function useAnswer<Name extends keyof Questions>(
  name: Name,
  input: InputOf<Name>,
  version: unknown = 0,
  subject = JSON.stringify(input),
): Asked<AnswerTo<Name>> {
  const [last, setLast] = useState<Asked<AnswerTo<Name>> & { subject: string }>();
  const refresh = useRef<(input: InputOf<Name>) => void>(() => {});

  useEffect(() => {
    const stopper = new AbortController();
    const { signal } = stopper;
    let next: InputOf<Name> | undefined;
    let isBusy = false;
    refresh.current = async (latest) => {
      next = latest;
      if (isBusy) return;
      isBusy = true;
      while (next && !signal.aborted) {
        const asking = ask(name, next, signal);
        next = undefined;
        const result = await asking.then(
          (answer) => ({ answer }),
          (error: Error) => ({ failure: error.message }),
        );
        if (!signal.aborted) setLast({ ...result, subject });
      }
      isBusy = false;
    };
    return () => stopper.abort();
  }, [name, subject]);
  useEffect(() => void refresh.current(input), [name, subject, JSON.stringify(input), version]);

  return last?.subject === subject ? last : {};
}

export function useStatus(): { status: Status | undefined; isGone: boolean } {
  const [status, setStatus] = useState<Status>();
  const [isGone, setGone] = useState(false);
  useEffect(() => {
    let events: EventSource | undefined;
    // A browser has six connections for all tabs together, so one that is hidden gives its own up.
    const listen = (): void => {
      events?.close();
      if (document.hidden) return;
      events = new EventSource("status");
      events.onmessage = ({ data }) => setStatus(JSON.parse(data));
      events.onopen = () => setGone(false);
      events.onerror = () => setGone(true);
    };
    listen();
    document.addEventListener("visibilitychange", listen);
  }, []);
  return { status, isGone };
}

export function isRunning(job: JobStatus | undefined): boolean {
  return job?.state === "running" || job?.state === "stopping";
}

/** What passes between the server's thread and the main one, which has the filesystem. */
import type { FileStatus, Location, Questions, Status } from "./protocol.ts";

/** The page's questions, and the one from which the server makes previews and downloads. */
export interface Calls extends Questions {
  bytes(input: Location & { start: number; end: number }): {
    readonly bytes: Uint8Array;
    /** Of the whole file, with what these bytes have shown. */
    readonly status: FileStatus;
  };
}

export type Call = <Name extends keyof Calls>(
  name: Name,
  input: Parameters<Calls[Name]>[0],
) => Promise<ReturnType<Calls[Name]>>;

export type Answers = {
  readonly [Name in keyof Calls]: (
    input: Parameters<Calls[Name]>[0],
  ) => ReturnType<Calls[Name]> | Promise<ReturnType<Calls[Name]>>;
};

export interface ServerSettings {
  /** 0 for any that is free. */
  readonly port: number;
  readonly token: string;
}

export type FromServer =
  | { readonly kind: "listening"; readonly port: number }
  | { readonly kind: "call"; readonly id: number; readonly name: keyof Calls; input: unknown };

export type ToServer =
  /** A secret that leads to the token, once. */
  | { readonly kind: "ticket"; readonly ticket: string }
  | { readonly kind: "end" }
  | { readonly kind: "status"; readonly status: Status }
  | { readonly kind: "answer"; readonly id: number; readonly answer: unknown }
  | { readonly kind: "failure"; readonly id: number; readonly code: number; message: string };

import { KNOWN_MISTAKES } from "./known.js";
import type { Mistake } from "./mistake.js";
import { OWN_MISTAKES } from "./own.js";

export const MISTAKES: readonly Mistake[] = [...KNOWN_MISTAKES, ...OWN_MISTAKES];

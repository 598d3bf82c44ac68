import { InvalidArgumentError } from "commander";

function parser(pattern: RegExp, kind: string, least: number, most: number): (text: string) => number {
  return (text) => {
    if (pattern.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a ${kind} from ${least} to ${most}.`);
  };
}

export function wholeNumberBetween(least: number, most: number): (text: string) => number {
  return parser(/^\d+$/, "whole number", least, most);
}

export function numberBetween(least: number, most: number): (text: string) => number {
  return parser(/^\d*\.?\d+$/, "number", least, most);
}

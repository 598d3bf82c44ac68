const REDRAW_INTERVAL_MS = 100;
const CLEAR_LINE = "\r\x1b[K";

export interface Progress {
  update(text: string): void;
  finish(): void;
}

/** One line on stderr that is redrawn in place. Off a terminal it prints nothing. */
export function startProgress(label: string): Progress {
  const draw = (text: string): void => {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + text.slice(0, (process.stderr.columns || 80) - 1));
  };
  let drawnAt = -Infinity;
  draw(label);
  return {
    update(text: string): void {
      if (performance.now() - drawnAt < REDRAW_INTERVAL_MS) return;
      drawnAt = performance.now();
      draw(`${label}: ${text}`);
    },
    finish: (): void => draw(""),
  };
}

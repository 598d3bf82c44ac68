import { setImmediate as nextTurn } from "node:timers/promises";

const PIECE_CHARACTERS = 64 * 1024;
const LINES_PER_TURN = 2000;
const CHARACTERS_PER_TURN = 4 * PIECE_CHARACTERS;

/** Joins the lines of long answers into pieces, and lets other work in between them. */
export class Pacer {
  #lastTurn = Promise.resolve();

  /** All answers that are under way stand in one line, so a turn holds as much work however many there are. */
  pause(): Promise<void> {
    return (this.#lastTurn = this.#lastTurn.then(() => nextTurn()));
  }

  async *inPieces(lines: Iterable<string>): AsyncIterable<string> {
    let piece = "";
    let count = 0;
    let characters = 0;
    for (const line of lines) {
      piece += line;
      if (piece.length >= PIECE_CHARACTERS) {
        yield piece;
        piece = "";
      }
      characters += line.length;
      if (++count < LINES_PER_TURN && characters < CHARACTERS_PER_TURN) continue;
      count = characters = 0;
      await this.pause();
    }
    if (piece !== "") yield piece;
  }
}

// Controls move the cursor, separators break lines, and direction marks reorder what is shown. A
// lone surrogate has no UTF-8 at all.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;

const SHORT_ESCAPES: Readonly<Partial<Record<string, string>>> = {
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
};

/** `text` on one line, with control characters escaped as in JSON. JSON text keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escape);
}

/** Like {@link printable}, but line feeds and tabs stay. */
export function printableLines(text: string): string {
  return text.replace(/[^\n\t]+/g, printable);
}

function escape(character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

import { escapeHtml } from '../../formats/html-report.js';

/** HTML that is safe to send. Only `markup` can construct it, so unescaped text cannot reach the page. */
class Markup {
  constructor(readonly text: string) {}
}
export type { Markup };

/** Null, undefined and false render as nothing, so a template can have a part like `${condition && markup}`. */
export type Content = Markup | string | number | false | null | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === 'string' || typeof content === 'number') return escapeHtml(String(content));
  return content ? content.map(render).join('') : '';
}

/** A template tag that escapes every value that is not already `Markup`. Attribute values must be in quotes. */
export function markup(literals: TemplateStringsArray, ...values: Content[]): Markup {
  // There is one more literal than there are values. The missing last value renders as nothing.
  return new Markup(literals.map((literal, index) => literal + render(values[index])).join(''));
}

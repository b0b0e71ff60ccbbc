import { escapeHtml } from '../../formats/html-report.js';

/** Only `markup` makes one, so text becomes markup in no other way. */
class Markup {
  constructor(readonly text: string) {}
}
export type { Markup };

export type Content = Markup | string | number | false | null | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === 'string' || typeof content === 'number') return escapeHtml(String(content));
  return content ? content.map(render).join('') : '';
}

/** A template in which every value is escaped, unless it is itself `Markup`. Attributes must be quoted. */
export function markup(literals: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(literals.map((literal, index) => literal + render(values[index])).join(''));
}

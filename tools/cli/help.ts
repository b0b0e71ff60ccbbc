/** Formats the examples that end a command's help. Use it as `command.addHelpText('after', examples('motley …'))`. */
export function examples(...lines: string[]): string {
  return `\nExample${lines.length > 1 ? 's' : ''}:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}
